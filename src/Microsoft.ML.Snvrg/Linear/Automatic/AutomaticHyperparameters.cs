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
    // Beside a sparse penalty L2 only keeps the problem well posed, since more would shrink the weights that are selected.
    private const double SaturatingStrength = 0.1;
    private const double L2BesideSparsePenalty = 0.1;

    // Chosen by hand: the first L2, per unit of the columns' variance and times the number of rows. It is weak where there are many rows for
    // each column, since from a strong start the evidence can miss a signal that lies in the difference of nearly equal columns.
    private const double FirstL2OfTallClassifier = 0.01;
    private const double FirstL2OfTallRegression = 1e-6;
    private const double FirstL2OfWideProblem = 0.25;

    // Tuned on SMS, reuters, news20 and parts of them. The more words a text has for each row, the nearer its classes are to being separable.
    // So it starts from a share of a wide problem's L2: this many times its rows over its columns, and at most that.
    private const double TextShareFactor = 1.25;
    private const double MaxTextShare = 0.4;

    // Cited: the rule of thumb that a classifier needs ten rows for each weight (Peduzzi and others, 1996).
    private const double RowsPerWeightOfWideClassifier = 10;

    // Chosen by hand: bounds for data without noise, and for data without signal.
    private const double MinL2 = 1e-12;
    private const double MaxL2 = 100;

    // Chosen by hand: the most that an update of L2 is lengthened by.
    private const double MaxSpeedUp = 4;

    // Tuned by hand on the accuracy benchmark: a loss that counts errors has smaller slopes than the likelihood that it starts from, and needs less L2.
    private const double L2ShareIfCountingErrors = 0.25;

    // Chosen by hand: in units of the labels' spread, a smaller residual is lost in single precision.
    public const float MinResidualScale = 1e-4f;

    // Chosen by hand: a margin that keeps a path's first model empty despite rounding.
    private const double EmptyModelMargin = 1.01;

    private readonly SnvrgLinearOptions _options = problem.Options;
    private readonly double _rows = problem.Data.EffectiveRows;
    private double? _firstL2;

    /// <summary>Whether L2 comes from the evidence.</summary>
    public bool ChoosesL2 => _options.L2Regularization is null && !_options.HasSparsePenalty;

    /// <summary>Whether there are more columns than rows, and nearly all of them are rare.</summary>
    public bool ClassifiesText => problem.Data.Task != LearningTask.Regression && problem.Layout.Columns > _rows && problem.Coordinates.AreMostlyRare;

    private double FirstL2 => _firstL2 ??= ChooseFirstL2();

    private double LabelScale => problem.Coordinates.Label.Scale;

    /// <summary>The least λ at which no feature enters the model.</summary>
    public static double StrengthOfEmptyModel(LinearProblem problem, LossFamily family)
    {
        var layout = problem.Layout;
        var coordinates = problem.Coordinates;
        float[] gradient = problem.Analysis.Gradient(problem.NullModel(), (family.Convex ?? family).Loss(1));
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

    /// <summary>Whether any hyperparameter of this loss is estimated from a fit.</summary>
    public bool DependOnFit(LossFamily family) => ChoosesL2 || (family.HasScale && _options.GivenResidualScale is null) || (_options.HasSparsePenalty && strength is null);

    /// <summary>The hyperparameters for a first fit from <paramref name="x"/>.</summary>
    public Hyperparameters First(LossFamily family, float[] x)
    {
        float scale = ResidualScale(family, x);
        double l2 = _options.L2Regularization ?? (ChoosesL2 ? FirstL2 * Math.Min(1, scale) : L2BesideSparsePenalty / _rows);
        return new Hyperparameters(l2, Strength(family.Loss(scale), x), scale);
    }

    /// <summary>The hyperparameters that suit <paramref name="x"/>, which is the solution under <paramref name="used"/>.</summary>
    public Hyperparameters Next(LossFamily family, float[] x, Hyperparameters used, Lazy<LeaveOneOut> leaveOneOut)
    {
        float scale = ResidualScale(family, x);
        var loss = family.Loss(scale);
        if (!ChoosesL2)
            return new Hyperparameters(used.L2, Strength(loss, x), scale);

        // At the threshold, a flipped loss's curvature exceeds what a label really tells about the score by the factor 1 / (1 − 2ρ).
        int classes = problem.Data.ClassesPresent;
        double signal = family.FlipRate > 0 ? 1 - (family.FlipRate * classes / (classes - 1)) : 1;
        double l2 = L2ByEvidence(loss, x, signal * leaveOneOut.Value.EffectiveWeights, used.L2) ?? used.L2;
        return new Hyperparameters(l2, Strength(loss, x), scale);
    }

    /// <summary>The hyperparameters for a nonconvex loss, given those of the rough fit that it starts from and the solution <paramref name="x"/> there.</summary>
    public Hyperparameters ForNonconvex(LossFamily family, float[] x, Hyperparameters rough) => rough with
    {
        L2 = ChoosesL2 && family.CountsErrors ? L2ShareIfCountingErrors * rough.L2 : rough.L2,
        Strength = Strength(family.Loss(rough.ResidualScale), x),
    };

    /// <summary>The squared length of the weights, which L2 multiplies when it is chosen.</summary>
    public double SquaredLength(float[] x)
    {
        double sum = 0;
        for (int output = 0; output < problem.Layout.Outputs; output++)
        {
            foreach (float weight in problem.Layout.Output(x, output)[..problem.Layout.Columns])
                sum += (double)weight * weight;
        }

        return sum;
    }

    private double Strength(LossFunction loss, float[] x) =>
        strength ?? (_options.HasSparsePenalty ? UniversalThreshold(SlopeSpread(x, loss)) : SaturatingStrength / _rows * LabelScale * LabelScale);

    private float ResidualScale(LossFamily family, float[] x)
    {
        if (!family.HasScale)
            return 1;
        if (_options.GivenResidualScale is { } given)
            return (float)(given / LabelScale);
        return Math.Max(MinResidualScale, (float)Hyperparameters.Snap(problem.Analysis.NoiseResiduals(x).RobustDeviation(centre: 0)));
    }

    private double ChooseFirstL2()
    {
        float[] variance = problem.Coordinates.Variance;
        double weightsPerRow = (double)variance.Count(v => v > 0) * problem.Layout.Outputs / _rows;
        double perVariance = problem.Data.Task == LearningTask.Regression
            ? FirstL2OfTallRegression + (FirstL2OfWideProblem * Math.Pow(Math.Min(1, weightsPerRow), 2))
            : FirstL2OfTallClassifier + (FirstL2OfWideProblem * Math.Min(1, RowsPerWeightOfWideClassifier * weightsPerRow));
        double share = ClassifiesText ? Math.Min(MaxTextShare, TextShareFactor * _rows / problem.Layout.Columns) : 1;
        return Math.Max(1, variance.Sum()) * perVariance * share / _rows;
    }

    /// <summary>
    /// MacKay's (1992) update towards the L2 under which the data is likeliest: n·L2 = γ·φ / ‖w‖², with γ the effective number
    /// of weights and φ the noise's variance, which is 1 for a classifier. Null if the weights are all zero.
    /// </summary>
    private double? L2ByEvidence(LossFunction loss, float[] x, double effectiveWeights, double used)
    {
        double l2 = effectiveWeights / (_rows * SquaredLength(x));
        if (problem.Data.Task == LearningTask.Regression)
        {
            double optimism = _rows / Math.Max(1, _rows - effectiveWeights - 1);
            l2 *= optimism * Math.Pow(problem.Analysis.SlopeSpread(x, loss), 2) / problem.Analysis.MeanCurvature(x, loss);

            // As the weights come to match the rows in number, the estimate of the noise follows the L2 that was used, and the update crawls.
            l2 *= Math.Pow(Math.Clamp(l2 / used, 1 / MaxSpeedUp, MaxSpeedUp), Math.Min(MaxSpeedUp, optimism) - 1);
        }

        return double.IsFinite(l2) ? Hyperparameters.Snap(Math.Clamp(l2, MinL2, MaxL2)) : null;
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
