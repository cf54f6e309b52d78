using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>
/// Builds each output's preconditioner from the Gauss-Newton matrix of a sample, at a cost that suits the width: the whole
/// matrix where that is affordable, else its diagonal with a few leading eigenvectors, else the diagonal alone.
/// </summary>
/// <param name="sample">The rows.</param>
/// <param name="layout">The vectors' layout.</param>
/// <param name="totalRows">The rows on all ranks.</param>
/// <param name="valuesPerRow">The stored values in an average row.</param>
/// <param name="rarity">For each column, 1 if few rows have it, down to 0 if many do.</param>
/// <param name="workspace">The run's resources.</param>
/// <remarks>The constants were tuned by hand for the time to converge, which the linear benchmark measures.</remarks>
internal sealed class PreconditionerBuilder(
    RowSample sample, Layout layout, long totalRows, double valuesPerRow, float[] rarity, Workspace workspace)
{
    // Keeps the step finite where the loss is flat, as for a class that never occurs.
    private const float MinCurvature = 1e-9f;

    // A rare column is treated as if this many more rows had it. A full step along a rarer one would make its few rows very noisy.
    private const float PhantomRows = 16;

    // The rows that the matrix is estimated from: so many for each column or eigenvector, and never fewer than the minimum.
    private const int RowsPerColumn = 8;
    private const int MinRowsIfFull = 1024;
    private const int RowsPerEigenvector = 32;
    private const int MinRowsIfPartial = 384;

    // The classes get one matrix between them if they have at most so many weights. Its factor costs the cube of that.
    private const int MaxJointWeights = 512;

    // Limits on memory: 64 MB of factors in all.
    private const int MaxFactorValues = 1 << 24;
    private const int MaxFullColumns = 2048;
    private const int MaxRank = 32;

    // The whole matrix may cost what so many passes do, or so many vector multiply-adds, which nobody would notice.
    private const double MaxFullCostInPasses = 5;
    private const double UnnoticedCost = 2e7;

    // Applying the eigenvectors may cost what a batch of so many rows does, and each needs so many rows to be worth finding.
    private const int MaxRankCostInRows = 1024;
    private const int MinTotalRowsPerEigenvector = 4;

    // The last of each that was made. All are functions of their arguments alone, so that a resumed run rebuilds the same bits.
    private bool? _matricesAreOfPairs;
    private (float[] Ridge, bool IsSmooth, bool Joins, Preconditioner Result)? _built;

    /// <summary>The opposite of <see cref="SnvrgLinearOptions.Preconditions"/>.</summary>
    public bool IsFlat { get; init; }

    public Layout Layout => layout;

    public double ValuesPerRow => valuesPerRow;

    public RowSample Sample => sample;

    private FullPreconditioner Full => field ??= new FullPreconditioner(sample.Rows, layout, rarity, workspace);

    private SampleCurvature Curvature => field ??= new SampleCurvature(sample, layout, workspace);

    /// <summary>The result is valid until the next call of any method. Collective.</summary>
    /// <param name="x">The point.</param>
    /// <param name="loss">The loss.</param>
    /// <param name="regularizer">All the rest of the objective.</param>
    /// <param name="mayJoin">Whether it may be <see cref="Preconditioner.Joint"/>.</param>
    public Preconditioner Build(float[] x, LossFunction loss, Regularizer regularizer, bool mayJoin = true)
    {
        var curvature = Curvature;
        if (curvature.MoveTo(x, loss))
            (_built, _matricesAreOfPairs) = (null, null);
        if (IsFlat)
            curvature.Flatten();
        float[] ridge = Ridge(curvature);
        float[] own = new float[layout.Stride];
        for (int output = 0; output < layout.Outputs; output++)
        {
            regularizer.Curvatures(layout.Output(x, output), own);
            TensorPrimitives.Add<float>(layout.Output(ridge, output), own, layout.Output(ridge, output));
        }

        bool smooth = regularizer.IsSmooth, joins = mayJoin && layout.Outputs > 1 && layout.Length <= MaxJointWeights;
        if (_built is not { } built || (built.IsSmooth, built.Joins) != (smooth, joins) || !built.Ridge.AsSpan().SequenceEqual(ridge))
            _built = (ridge, smooth, joins, smooth && FullIsAffordable()
                ? BuildFull(curvature, ridge, joins)
                : BuildPartial(curvature, ridge, smooth && !IsFlat ? AffordableRank() : 0));
        return _built.Value.Result;
    }

    /// <summary>Weighs the rows by their leverage under the last preconditioner.</summary>
    public void Weigh(ImportancePool pool) => Curvature.Weigh(pool);

    public bool FullIsAffordable()
    {
        double d = layout.Columns;
        double factorCost = d * d * d / 3;
        double gramCost = Math.Min(totalRows, RowsPerColumn * d) * valuesPerRow * valuesPerRow / 2;
        double allowedCost = Math.Max(UnnoticedCost / layout.Outputs, MaxFullCostInPasses * totalRows * valuesPerRow);
        bool fitsMemory = d <= MaxFullColumns && layout.Outputs * d * d / 2 <= MaxFactorValues;
        return !IsFlat && fitsMemory && (factorCost + gramCost) / Simd.MaxLanes <= allowedCost;
    }

    /// <summary>How many eigenvectors to find, in whole registers.</summary>
    private int AffordableRank()
    {
        double byTime = Math.Min(MaxRank, MaxRankCostInRows * valuesPerRow / layout.Columns);
        double byRowsAndMemory = Math.Min(totalRows / MinTotalRowsPerEigenvector, MaxFactorValues / layout.Length);
        return (int)Math.Min(byTime, byRowsAndMemory) / Simd.MaxLanes * Simd.MaxLanes;
    }

    /// <summary>What is added to the diagonal besides the regularizer's curvature.</summary>
    private float[] Ridge(SampleCurvature curvature)
    {
        float[] ridge = new float[layout.Length];
        for (int output = 0; output < layout.Outputs; output++)
            TensorPrimitives.Multiply(
                rarity, PhantomRows * layout.Output(curvature.Squares, output)[layout.Bias] / totalRows, layout.Output(ridge, output));
        TensorPrimitives.Add(ridge, MinCurvature, ridge);
        return ridge;
    }

    private Preconditioner BuildFull(SampleCurvature curvature, float[] ridge, bool joins)
    {
        // The rows are chosen as if there were no regularizer, so that one set of matrices serves every strength.
        // Classes that barely touch do so through a few rows, which their pair must not miss.
        int rows = Math.Max(MinRowsIfFull / (joins ? 1 : layout.Outputs), RowsPerColumn * (layout.Columns + 1));
        if (_matricesAreOfPairs != joins)
            Full.Accumulate(curvature.Thin(Ridge(curvature), rows, forPairs: joins));
        _matricesAreOfPairs = joins;
        double weights = curvature.EffectiveWeights(ridge);

        // The mean leverage is the effective number of weights, so the regularizer shrinks both alike.
        double shrinkage = weights / Math.Max(double.Epsilon, curvature.EffectiveWeights(Ridge(curvature)));
        double leverage = Math.Max(1, shrinkage * curvature.Leverage(stiffness: _ => 1));
        return joins
            ? new Preconditioner([], IsFull: true, leverage, weights) { Joint = Full.BuildJoint(ridge) }
            : new Preconditioner(Full.Build(ridge), IsFull: true, leverage, weights);
    }

    private Preconditioner BuildPartial(SampleCurvature curvature, float[] ridge, int rank)
    {
        _matricesAreOfPairs = null;
        var thinned = curvature.Thin(ridge, Math.Max(MinRowsIfPartial, RowsPerEigenvector * rank));
        var preconditioners = new OutputPreconditioner[layout.Outputs];
        double[] stiffness = new double[layout.Outputs];
        for (int output = 0; output < layout.Outputs; output++)
        {
            using var builder = new LowRankPreconditioner(thinned[output], sample.Rows, layout with { Outputs = 1 }, workspace);
            (preconditioners[output], stiffness[output]) = builder.Build(
                layout.Output(curvature.Sums(), output), layout.Output(curvature.Squares, output), layout.Output(ridge, output), rank);
        }

        return new Preconditioner(
            preconditioners,
            IsFull: false,
            Math.Max(1, curvature.Leverage(output => stiffness[output])),
            curvature.EffectiveWeights(ridge));
    }
}
