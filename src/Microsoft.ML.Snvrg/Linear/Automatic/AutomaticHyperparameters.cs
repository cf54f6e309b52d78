using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>Chooses the strengths and the residual scale that the options leave open. Every method is collective.</summary>
/// <param name="problem">The problem.</param>
/// <param name="strength">λ, or null to choose it.</param>
internal sealed class AutomaticHyperparameters(LinearProblem problem, double? strength)
{
    // Tuned by hand for test error, which the accuracy benchmark measures. Each is a strength times the number of rows.
    private const double SaturatingStrength = 0.1;
    private const double L2BesideSparsePenalty = 0.1;
    private const double L2PerVariance = 0.01;
    private const double L2PerClassifierNoise = 6;
    private const double L2ForRegressionNoise = 0.25;

    // Chosen by hand: in units of the labels' spread, a smaller residual is lost in single precision.
    private const float MinResidualScale = 1e-4f;

    // Chosen by hand: a margin that keeps a path's first model empty despite rounding.
    private const double EmptyModelMargin = 1.01;

    private readonly SnvrgLinearOptions _options = problem.Options;
    private readonly double _rows = problem.Data.TotalWeight;

    /// <summary>Whether <see cref="Estimate"/> depends on the point that it is given.</summary>
    public bool DependOnFit => L2FollowsNoise || EstimatesResidualScale || (_options.HasSparsePenalty && strength is null);

    private bool L2FollowsNoise => _options.L2Regularization is null && !_options.HasSparsePenalty && problem.Data.Task != LearningTask.Regression;

    private bool EstimatesResidualScale => _options.Family.HasScale && _options.GivenResidualScale is null;

    private double LabelScale => problem.Coordinates.Label.Scale;

    /// <summary>The least λ at which no feature enters the model.</summary>
    public static double StrengthOfEmptyModel(LinearProblem problem)
    {
        var layout = problem.Layout;
        var coordinates = problem.Coordinates;
        var family = problem.Options.Family;
        float[] gradient = problem.Analysis.Gradient(problem.NullModel(), (family.Convex ?? family.Loss)(1));
        double largest = 1e-20;
        for (int output = 0; output < layout.Outputs; output++)
        {
            var g = layout.Output(gradient, output);
            for (int j = 0; j < layout.Columns; j++)
            {
                double centred = Math.Abs(g[j] - (coordinates.Mean[j] * g[layout.Bias]));
                if (coordinates.InverseScale(j) > 0)
                    largest = Math.Max(largest, centred / (problem.Objectives.PenaltyIsScaled ? 1 : coordinates.InverseScale(j)));
            }
        }

        return EmptyModelMargin * largest * coordinates.Label.Scale / problem.Objectives.SlopePerStrength;
    }

    /// <summary>The hyperparameters that suit the residuals at <paramref name="x"/>.</summary>
    public Hyperparameters Estimate(float[] x, Func<float, LossFunction> loss)
    {
        float scale = ResidualScale(x);
        double lambda = strength ?? (_options.HasSparsePenalty ? UniversalThreshold(SlopeSpread(x, loss(scale))) : SaturatingStrength / _rows * LabelScale * LabelScale);
        return new Hyperparameters(_options.L2Regularization ?? L2(x, scale), lambda, scale);
    }

    private float ResidualScale(float[] x)
    {
        if (EstimatesResidualScale)
            return Math.Max(MinResidualScale, (float)Hyperparameters.Snap(problem.Analysis.Residuals(x).RobustDeviation(centre: 0)));
        return _options.Family.HasScale ? (float)(_options.GivenResidualScale!.Value / LabelScale) : 1;
    }

    /// <summary>
    /// A prior on the spread of the scores, which grows with the columns' total variance. It is weak unless there are both
    /// enough columns to memorise the noise and noise to memorise. A sparse penalty prevents that by itself.
    /// </summary>
    private double L2(float[] x, float residualScale)
    {
        if (_options.HasSparsePenalty)
            return L2BesideSparsePenalty / _rows;

        float[] variance = problem.Coordinates.Variance;
        double totalVariance = Math.Max(1, variance.Sum());
        double columnsPerRow = Math.Min(1, variance.Count(v => v > 0) / _rows);
        double spread = L2FollowsNoise ? SlopeSpread(x, (_options.Family.Convex ?? _options.Family.Loss)(residualScale)) : 0;
        double noise = L2FollowsNoise ? L2PerClassifierNoise * spread * spread : L2ForRegressionNoise;
        return totalVariance * (L2PerVariance + (noise * columnsPerRow)) / _rows;
    }

    /// <summary>
    /// The λ that a column of pure noise is unlikely to overcome: the universal threshold of Donoho and Johnstone, √(2·log d / n)
    /// times the spread of a row's gradient.
    /// </summary>
    private double UniversalThreshold(double slopeSpread)
    {
        float[] variance = problem.Coordinates.Variance;
        double typicalVariance = variance.Sum(v => (double)v * v) / Math.Max(double.Epsilon, variance.Sum(v => (double)v));
        double weights = Math.Max(2, (double)variance.Count(v => v > 0) * problem.Layout.Outputs);
        return LabelScale * slopeSpread * Math.Sqrt(2 * Math.Log(weights) * typicalVariance / _rows) / problem.Objectives.SlopePerStrength;
    }

    private double SlopeSpread(float[] x, LossFunction loss) => Hyperparameters.Snap(problem.Analysis.SlopeSpread(x, loss));
}
