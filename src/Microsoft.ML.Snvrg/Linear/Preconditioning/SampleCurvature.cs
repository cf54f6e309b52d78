using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Losses;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>A sampled row z and a number h. Σ h·z·zᵀ over such terms, and over the ranks, estimates a Gauss-Newton matrix.</summary>
internal readonly record struct GramTerm(int Row, float Curvature);

/// <summary>
/// What a preconditioner needs of a loss's curvature h, for each sampled row z and output. It holds nothing for each row and output,
/// so it serves any number of classes. Every method is collective.
/// </summary>
internal sealed class SampleCurvature(RowSample sample, Layout layout, Workspace workspace)
{
    // Cited: multiples of the golden ratio spread evenly, whatever period the rows have (Knuth's multiplicative hashing).
    private const uint GoldenRatio = 2654435769;

    private readonly InterleavedMatrix _inverseDiagonal = new(layout, workspace.Team);

    // For each row, its leverage over its gain, and that gain: how far a step along it moves its own scores at a usual curvature.
    private readonly float[] _rowCurvatures = new float[sample.Rows.Count];
    private readonly float[] _rowGains = new float[sample.Rows.Count];

    // For each output, the mean leverage over all rows, and the mean of its square.
    private double[] _leverages = [];
    private double[] _squaredLeverages = [];
    private (float[] Point, LossFunction Loss) _at;
    private float[]? _sums;

    /// <summary>Σ h·z² for each column, and Σ h for the bias.</summary>
    public float[] Squares { get; private set; } = [];

    /// <summary>Returns false if nothing has changed.</summary>
    public bool MoveTo(float[] x, LossFunction loss)
    {
        if (_at.Point is not null && _at.Loss.Equals(loss) && (_at.Point == x || loss.IsSquared))
            return false;
        (_at, _sums, Squares) = ((x, loss), null, sample.Moment<Squared>(loss, LossPart.Curvature, x));
        return true;
    }

    /// <summary>Gives all columns a mean of zero and the same curvature, which leaves nothing to precondition by.</summary>
    public void Flatten()
    {
        _sums = new float[layout.Length];
        for (int output = 0; output < layout.Outputs; output++)
        {
            var squares = layout.Output(Squares, output)[..(layout.Bias + 1)];
            squares.Fill(layout.Output(_sums, output)[layout.Bias] = TensorPrimitives.Average<float>(squares));
        }
    }

    /// <summary>Σ h·z.</summary>
    public float[] Sums() => _sums ??= sample.Moment<Plain>(_at.Loss, LossPart.Curvature, _at.Point);

    /// <summary>Σ diagonal / (diagonal + ridge), over all outputs.</summary>
    public double EffectiveWeights(float[] ridge) => TensorPrimitives.Dot<float>(Squares, InverseDiagonal(ridge));

    /// <summary>
    /// Finds each row's leverage under the diagonal, which says how much a matrix needs it and how much noise it brings to a batch.
    /// Returns about so many rows over all ranks for each output, or for each of the <see cref="ClassPairs"/>, chosen by that.
    /// </summary>
    public List<GramTerm>[] Thin(float[] ridge, double wanted, bool forPairs = false)
    {
        float[] inverse = InverseDiagonal(ridge);
        _inverseDiagonal.Load(inverse);
        var outputs = Enumerable.Range(0, layout.Outputs);
        _leverages = [.. outputs.Select(k => (double)TensorPrimitives.Dot<float>(layout.Output(Squares, k), layout.Output(inverse, k)))];
        float[] rates = Array.ConvertAll(_leverages, total => (float)Math.Min(float.MaxValue, wanted * sample.Scale / total));
        float[] usual = [.. outputs.Select(k => layout.Output(Squares, k)[layout.Bias])];

        int matrices = forPairs ? ClassPairs.Count(layout.Outputs) : layout.Outputs;
        var parts = new Part[RowSums.PartsFor(layout, sample.Rows.Count, sample.Rows.ValueCount, workspace)];
        for (int part = 0; part < parts.Length; part++)
            parts[part] = new Part(rates, usual, forPairs, new double[layout.Outputs], NewLists(matrices));
        var curvaturesOf = sample.Scored.Derivatives(_at.Loss, LossPart.Curvature, _at.Point);
        sample.Products.ForChunks(parts.Length, (chunk, part, first) =>
        {
            var curvatures = curvaturesOf(chunk, first);
            chunk.Score<Squared>(_inverseDiagonal, chunk.OtherScores);
            Survey(parts[part], first, chunk.Rows.Length, curvatures, chunk.OtherScores);
        });

        _squaredLeverages = [.. outputs.Select(k => sample.Scale * parts.Sum(part => part.Squares[k]))];
        workspace.Cluster.Sum(_squaredLeverages);
        foreach (var part in parts.Skip(1))
        {
            for (int matrix = 0; matrix < matrices; matrix++)
                parts[0].Kept[matrix].AddRange(part.Kept[matrix]);
        }

        return parts[0].Kept;
    }

    /// <summary>The leverages averaged with themselves as the weights, once each output's have been divided by its stiffness.</summary>
    public double Leverage(Func<int, double> stiffness) =>
        _leverages.Sum() is > 0 and var mass ? _squaredLeverages.Select((square, output) => square / stiffness(output)).Sum() / mass : 1;

    /// <summary>Weighs the rows by what <see cref="Thin"/> found.</summary>
    public void Weigh(ImportancePool pool) => pool.Weigh(_rowCurvatures, _rowGains);

    private static List<GramTerm>[] NewLists(int count) => [.. Enumerable.Range(0, count).Select(_ => new List<GramTerm>())];

    private float[] InverseDiagonal(float[] ridge)
    {
        float[] inverse = new float[layout.Length];
        TensorPrimitives.Add<float>(Squares, ridge, inverse);
        TensorPrimitives.Reciprocal<float>(inverse, inverse);
        return inverse;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Survey(Part part, int first, int count, ReadOnlySpan<float> curvatures, ReadOnlySpan<float> gains)
    {
        var (rates, usual, forPairs, squares, kept) = part;
        for (int row = first, at = 0, lanes = sample.Products.Lanes; row < first + count; row++, at += lanes)
        {
            float lot = (((uint)row + 1) * GoldenRatio) / (float)uint.MaxValue, drawn = sample.Chances?[row] ?? 1;
            float rowLeverage = 0, rowGain = float.Epsilon;
            for (int output = 0; output < rates.Length; output++)
            {
                float leverage = curvatures[at + output] * gains[at + output], chance = leverage * rates[output];
                squares[output] += (double)leverage * leverage * drawn;
                rowLeverage += leverage;
                rowGain += usual[output] * gains[at + output];
                if (!(lot < chance))
                    continue;
                var term = new GramTerm(row, (float)(curvatures[at + output] * sample.Scale / Math.Min(1, chance)));
                if (forPairs)
                    ClassPairs.Share(term, output, curvatures.Slice(at, lanes), usual, kept);
                else
                    kept[output].Add(term);
            }

            (_rowCurvatures[row], _rowGains[row]) = (rowLeverage / rowGain, rowGain);
        }
    }

    /// <param name="Rates">What turns each output's leverages into chances.</param>
    /// <param name="Usual">Each output's mean curvature.</param>
    /// <param name="ForPairs">Whether the rows are kept for pairs of outputs.</param>
    /// <param name="Squares">Takes each output's squared leverages.</param>
    /// <param name="Kept">Takes each matrix's rows.</param>
    private sealed record Part(float[] Rates, float[] Usual, bool ForPairs, double[] Squares, List<GramTerm>[] Kept);
}
