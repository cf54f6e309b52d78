using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>
/// How much a solution has memorised: its effective number of weights, and the score that each sampled row would get had it been
/// left out. Both follow from the curvature at the solution, with no further fit (Rad and Maleki, 2020).
/// </summary>
/// <remarks>
/// With h_i a row's curvature and q_i the variance of its score under the other rows, leaving it out moves its score by q_i times
/// its slope, and the effective number of weights is Σ h_i·q_i / (1 + h_i·q_i). Taking the columns as uncorrelated gives q at any width,
/// from a few passes (Obuchi and Kabashima, 2018). Where the whole matrix is affordable, q is then scaled to match its exact count.
/// </remarks>
internal sealed class LeaveOneOut
{
    // Chosen by hand: with more rows than this for each weight, a model memorises too little to matter.
    private const double AmpleRowsPerWeight = 200;

    // Chosen by hand: each of these fixed points is within a few percent by then.
    private const int VarianceRounds = 3;
    private const int VarianceRoundsIfMatched = 1;
    private const int MatchingRounds = 4;

    private readonly LinearProblem _problem;
    private readonly float[] _x;
    private readonly LossFunction _loss;

    // A line for each sampled row. The variances are of the mean objective, so they go with a row's share of it. Null if they are negligible.
    private readonly float[] _curvatures;
    private readonly float[]? _variances;
    private float[]? _left;

    /// <summary>Collective.</summary>
    /// <param name="problem">The problem.</param>
    /// <param name="objective">What was minimised.</param>
    /// <param name="x">The solution.</param>
    /// <param name="matrixPoint">A point with nearly the same curvature, to take the whole matrix from.</param>
    public LeaveOneOut(LinearProblem problem, Objective objective, float[] x, float[] matrixPoint)
    {
        _problem = problem;
        _x = x;
        _loss = objective.Loss;
        _curvatures = Sample.Derivatives(_loss, LossPart.Curvature, x);

        float[] ridge = Ridge(objective.Regularizer);
        var columns = new ColumnVariances(Sample, Layout, problem.Workspace, _curvatures, ridge, NeedsCentring(problem.Coordinates, objective.Regularizer));
        double weights = columns.EffectiveWeights;
        if (weights * AmpleRowsPerWeight > problem.Data.EffectiveRows)
        {
            _variances = Products.NewLines();
            columns.FindScoreVariances(_variances);
            double[]? exact = objective.Regularizer.IsSmooth ? problem.Preconditioners.EffectiveWeights(matrixPoint, _loss, ridge) : null;
            for (int round = 0; round < (exact is null ? VarianceRounds : VarianceRoundsIfMatched); round++)
            {
                columns.Update(CurvaturesLeftToOthers());
                columns.FindScoreVariances(_variances);
            }

            if (exact is not null)
                MatchVariancesTo(exact);
            weights = exact?.Sum() ?? CountByRows().Sum();
        }

        // Adding one vector to the weights of every class changes nothing, so one class's worth is not free.
        EffectiveWeights = Layout.Outputs > 1 ? weights * (problem.Data.ClassesPresent - 1) / problem.Data.ClassesPresent : weights;
    }

    public double EffectiveWeights { get; }

    public bool IsNegligible => _variances is null;

    /// <summary>A classifier's scores of the sampled rows, each as if it had been left out. Collective at first use.</summary>
    public ScoredLabels Scores => field ??= new ScoredLabels(_problem, LeftOutScores());

    private RowProducts Products => Sample.Products;

    /// <summary>What turns a sampled row's weighted slopes or curvatures into one row's share of the mean objective's. A weight above 1 is several rows.</summary>
    private float[] OwnShares => field ??= FindOwnShares();

    private Layout Layout => _problem.Layout;

    private RowSample Sample => _problem.Sample;

    /// <summary>Centring takes half of the passes, so it is left out where it would change little.</summary>
    private static bool NeedsCentring(Coordinates coordinates, Regularizer regularizer) => !regularizer.IsSmooth || !coordinates.AreMostlyRare;

    /// <summary>The regularizer's curvature. A weight that a sparse penalty holds at zero is not free to move.</summary>
    private float[] Ridge(Regularizer regularizer)
    {
        float[] ridge = GC.AllocateUninitializedArray<float>(Layout.Length);
        for (int output = 0; output < Layout.Outputs; output++)
            regularizer.Curvatures(Layout.Output(_x, output), Layout.Output(ridge, output));
        for (int at = 0; at < ridge.Length && !regularizer.IsSmooth; at++)
            ridge[at] = _x[at] == 0 ? float.MaxValue : ridge[at];
        return ridge;
    }

    /// <summary>h_i / (1 + h_i·q_i): a row that decides its own score tells the less about any one weight.</summary>
    private float[] CurvaturesLeftToOthers()
    {
        _left ??= Products.NewLines();
        TensorPrimitives.Multiply<float>(_curvatures, _variances, _left);
        TensorPrimitives.MultiplyAdd<float>(_left, OwnShares, 1, _left);
        TensorPrimitives.Divide<float>(_curvatures, _left, _left);
        return _left;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private float[] FindOwnShares()
    {
        float[] shares = Products.NewLines();
        var weights = Sample.Scored.Weights;
        double rows = _problem.Data.EffectiveRows;
        for (int row = 0, lanes = Products.Lanes; row < weights.Length; row++)
        {
            double whole = Sample.Scale * (Sample.Chances?[row] ?? 1);
            float share = (float)double.MinNative(whole, 1 / (rows * weights[row]));
            for (int at = row * lanes; at < (row + 1) * lanes; at++)
                shares[at] = share;
        }

        return shares;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double[] CountByRows()
    {
        // Lines of a single output are summed a register at a time, as if each lane were an output.
        int width = Simd.Pad(Layout.Outputs);
        float[] sums = new float[width];
        Span<Simd256> sum = Simd256.Cast(sums.AsSpan()), left = Simd256.Cast(CurvaturesLeftToOthers().AsSpan()), variances = Simd256.Cast(_variances.AsSpan());
        for (int first = 0; first < left.Length; first += sum.Length)
        {
            for (int j = 0; j < sum.Length; j++)
                sum[j].AddProduct(left[first + j], variances[first + j]);
        }

        double[] counts = Layout.Outputs == 1 ? [Sample.Scale * sums.Sum()] : [.. sums.Take(Layout.Outputs).Select(total => Sample.Scale * total)];
        _problem.Workspace.Cluster.Sum(counts);
        return counts;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void MatchVariancesTo(double[] exact)
    {
        float[] factors = new float[Simd.Pad(Layout.Outputs)];
        Span<Simd256> factor = Simd256.Cast(factors.AsSpan()), variances = Simd256.Cast(_variances.AsSpan());
        for (int round = 0; round < MatchingRounds; round++)
        {
            double[] counts = CountByRows();
            for (int lane = 0; lane < factors.Length; lane++)
                factors[lane] = counts[lane % counts.Length] > 0 ? (float)(exact[lane % counts.Length] / counts[lane % counts.Length]) : 0;
            for (int first = 0; first < variances.Length; first += factor.Length)
            {
                for (int j = 0; j < factor.Length; j++)
                    variances[first + j] *= factor[j];
            }
        }
    }

    private float[] LeftOutScores()
    {
        float[] scores = [.. Sample.Scored.ScoresAt(_x)];
        if (_variances is null)
            return scores;

        float[] moves = Sample.Derivatives(_loss, LossPart.Slope, _x);
        TensorPrimitives.Multiply<float>(moves, OwnShares, moves);
        TensorPrimitives.MultiplyAdd<float>(moves, _variances, scores, scores);
        return scores;
    }
}
