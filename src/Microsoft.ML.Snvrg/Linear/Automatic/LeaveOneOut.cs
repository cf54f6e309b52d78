using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Losses;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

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
    private const int MatchingRounds = 4;

    private readonly LinearProblem _problem;
    private readonly float[] _x;
    private readonly LossFunction _loss;

    // A line for each sampled row. The variances are of the mean objective, so they go with a row's share of it. Null if they are negligible.
    private readonly float[] _curvatures;
    private readonly float[]? _variances;

    /// <summary>Collective.</summary>
    public LeaveOneOut(LinearProblem problem, Objective objective, float[] x)
    {
        _problem = problem;
        _x = x;
        _loss = objective.Loss;
        _curvatures = Products.NewLines();
        Products.Differentiate(_loss, LossPart.Curvature, x, _curvatures);

        float[] ridge = Ridge(objective.Regularizer);
        float[] inverse = InverseDiagonal(_curvatures, ridge, out float[] means);
        double weights = CountByColumns(inverse, ridge);
        if (weights * AmpleRowsPerWeight > problem.Data.EffectiveRows)
        {
            _variances = Products.NewLines();
            FindVariances(inverse, means);
            for (int round = 0; round < VarianceRounds; round++)
                FindVariances(InverseDiagonal(CurvaturesLeftToOthers(), ridge, out means), means);
            if (objective.Regularizer.IsSmooth && problem.Preconditioners.EffectiveWeights(x, _loss, ridge) is { } exact)
                MatchVariancesTo(exact);
            weights = CountByRows().Sum();
        }

        // Adding one vector to the weights of every class changes nothing, so one class's worth is not free.
        EffectiveWeights = Layout.Outputs > 1 ? weights * (problem.Data.ClassesPresent - 1) / problem.Data.ClassesPresent : weights;
    }

    public double EffectiveWeights { get; }

    public bool IsNegligible => _variances is null;

    /// <summary>A classifier's scores of the sampled rows, each as if it had been left out. Collective at first use.</summary>
    public ScoredLabels Scores => field ??= new ScoredLabels(_problem, LeftOutScores());

    private RowProducts Products => _problem.Analysis.Products;

    private Layout Layout => _problem.Layout;

    private RowSample Sample => _problem.Sample;

    /// <summary>The regularizer's curvature. A weight that a sparse penalty holds at zero is not free to move.</summary>
    private float[] Ridge(Regularizer regularizer)
    {
        float[] ridge = new float[Layout.Length];
        for (int output = 0; output < Layout.Outputs; output++)
            regularizer.Curvatures(Layout.Output(_x, output), Layout.Output(ridge, output));
        for (int at = 0; at < ridge.Length && !regularizer.IsSmooth; at++)
            ridge[at] = _x[at] == 0 ? float.MaxValue : ridge[at];
        return ridge;
    }

    /// <summary>The reciprocal of the diagonal of the centred Gauss-Newton matrix plus the ridge, or zero for a column without curvature.</summary>
    private float[] InverseDiagonal(float[] curvatures, float[] ridge, out float[] means)
    {
        float[] squares = _problem.Analysis.Moment<Squared>(curvatures);
        float[] inverse = new float[Layout.Length];
        means = _problem.Analysis.Moment<Plain>(curvatures);
        for (int first = 0; first < Layout.Length; first += Layout.Stride)
        {
            float total = Math.Max(float.Epsilon, means[first + Layout.Bias]);
            means[first + Layout.Bias] = 0;
            for (int at = first; at < first + Layout.Columns; at++)
            {
                means[at] /= total;
                float centred = squares[at] - (total * means[at] * means[at]);
                inverse[at] = centred > 0 && ridge[at] < float.MaxValue ? 1 / (centred + ridge[at]) : 0;
            }
        }

        return inverse;
    }

    private static double CountByColumns(float[] inverse, float[] ridge)
    {
        double count = 0;
        for (int at = 0; at < inverse.Length; at++)
            count += inverse[at] > 0 ? Math.Max(0, 1 - ((double)inverse[at] * ridge[at])) : 0;
        return count;
    }

    /// <summary>q_i = Σ_j (z_ij − mean_j)² · inverse_j, with the square multiplied out so that sparse rows stay sparse.</summary>
    private void FindVariances(float[] inverse, float[] means)
    {
        float[] cross = new float[Layout.Length];
        TensorPrimitives.Multiply<float>(inverse, means, cross);
        for (int output = 0; output < Layout.Outputs; output++)
        {
            var own = Layout.Output(cross, output);
            float constant = TensorPrimitives.Dot<float>(own, Layout.Output(means, output));
            TensorPrimitives.Multiply(own, -2, own);
            own[Layout.Bias] = constant;
        }

        float[] rest = Products.NewLines();
        Products.Multiply<Squared>(inverse, _variances!);
        Products.Multiply<Plain>(cross, rest);
        TensorPrimitives.Add<float>(_variances, rest, _variances);
        TensorPrimitives.Max(_variances, 0f, _variances);
    }

    /// <summary>What turns a sampled row's weighted slope or curvature into one row's share of the mean objective's. A weight above 1 is several rows.</summary>
    private float OwnShare(int row)
    {
        double whole = Sample.Scale * (Sample.Chances?[row] ?? 1);
        return (float)Math.Min(whole, 1 / (_problem.Data.EffectiveRows * Sample.Rows[row].Weight));
    }

    /// <summary>h_i / (1 + h_i·q_i): a row that decides its own score tells the less about any one weight.</summary>
    private float[] CurvaturesLeftToOthers()
    {
        float[] left = Products.NewLines();
        for (int row = 0, lanes = Products.Lanes; row < Sample.Rows.Count; row++)
        {
            float share = OwnShare(row);
            for (int at = row * lanes; at < (row * lanes) + Layout.Outputs; at++)
                left[at] = _curvatures[at] / (1 + (share * _curvatures[at] * _variances![at]));
        }

        return left;
    }

    private double[] CountByRows()
    {
        float[] left = CurvaturesLeftToOthers();
        double[] counts = new double[Layout.Outputs];
        for (int first = 0; first < left.Length; first += Products.Lanes)
        {
            for (int output = 0; output < counts.Length; output++)
                counts[output] += Sample.Scale * left[first + output] * _variances![first + output];
        }

        _problem.Workspace.Cluster.Sum(counts);
        return counts;
    }

    private void MatchVariancesTo(double[] exact)
    {
        for (int round = 0; round < MatchingRounds; round++)
        {
            float[] factors = [.. exact.Zip(CountByRows(), (wanted, count) => count > 0 ? (float)(wanted / count) : 0)];
            for (int first = 0; first < _variances!.Length; first += Products.Lanes)
            {
                for (int output = 0; output < factors.Length; output++)
                    _variances[first + output] *= factors[output];
            }
        }
    }

    private float[] LeftOutScores()
    {
        float[] scores = Products.NewLines();
        Products.Multiply<Plain>(_x, scores);
        if (_variances is null)
            return scores;

        float[] slopes = Products.NewLines();
        Products.Differentiate(_loss, LossPart.Slope, _x, slopes);
        for (int row = 0, lanes = Products.Lanes; row < Sample.Rows.Count; row++)
        {
            float share = OwnShare(row);
            for (int at = row * lanes; at < (row * lanes) + Layout.Outputs; at++)
                scores[at] += share * slopes[at] * _variances[at];
        }

        return scores;
    }
}
