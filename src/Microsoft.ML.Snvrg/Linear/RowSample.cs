using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear;

/// <summary>
/// A bounded sample of this rank's rows, in memory, for whatever is not a gradient: the preconditioner, the residual scale and
/// the calibration. It is all the rows when there are few. A row's weight is already divided by its chance of being drawn.
/// </summary>
/// <param name="Scored">The rows.</param>
/// <param name="Chances">Each row's chance of being drawn, or null if all were.</param>
/// <param name="Scale">Turns a weighted sum over these rows into this rank's part of the mean over all.</param>
internal sealed record RowSample(ScoredRows Scored, float[]? Chances, double Scale)
{
    /// <summary>Where each row is among all of this rank's, or null if they are the same.</summary>
    public int[]? Picked { get; init; }

    public RowStore Rows => Scored.Rows;

    public RowProducts Products => Scored.Products;

    /// <summary>Σ line_i · z_i over the rows z, or over their squares, as a mean over all ranks. Collective.</summary>
    public float[] Moment<TPower>(float[] lines, float[]? result = null)
        where TPower : struct, RowKernels.IPower => Products.Moment<TPower>(lines, Scale, result);

    /// <summary>The same with the loss's slopes or curvatures at <paramref name="x"/> as the lines. Collective.</summary>
    public float[] Moment<TPower>(LossFunction loss, LossPart part, float[] x)
        where TPower : struct, RowKernels.IPower => Products.Moment<TPower>(Scored.Derivatives(loss, part, x), Scale);

    /// <summary>Each row's weighted slope or curvature of the loss at <paramref name="x"/>, in new lines.</summary>
    public float[] Derivatives(LossFunction loss, LossPart part, float[] x)
    {
        float[] lines = Products.NewLines();
        Scored.Differentiate(loss, part, x, lines);
        return lines;
    }
}
