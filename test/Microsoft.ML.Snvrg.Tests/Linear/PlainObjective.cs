using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Tests.Linear;

/// <summary>The documented objective, transcribed in double precision with nothing from the library.</summary>
internal static class PlainObjective
{
    public const float ResidualScale = 0.7f;

    public static readonly string[] Losses =
        ["Sigmoid", "Logistic", "Softmax", "GeneralizedCrossEntropy", "Squared", "Huber", "Cauchy", "Tukey"];

    /// <summary>For each true class, the chance of each label under the loss "Mistaken".</summary>
    public static readonly double[][] Chances = [[0.7, 0.25, 0.05], [0.01, 0.9, 0.09], [0.3, 0.1, 0.6]];

    public static (LearningTask Task, SnvrgLinearOptions Options) OptionsFor(string loss) =>
        Enum.TryParse<BinaryLoss>(loss, out var binary) ? (LearningTask.Binary, new SnvrgBinaryTrainer.Options { Loss = binary })
        : Enum.TryParse<MulticlassLoss>(loss, out var multiclass) ? (
            LearningTask.Multiclass, new SnvrgMulticlassTrainer.Options { Loss = multiclass, Calibrate = false })
        : (LearningTask.Regression, new SnvrgRegressionTrainer.Options
        {
            Loss = Enum.Parse<RegressionLoss>(loss),
            ResidualScale = ResidualScale,
        });

    /// <summary>The weighted mean loss of a model that has, for each output, its weights and then its bias.</summary>
    public static double Loss(string loss, Examples data, double[][] model) =>
        Enumerable.Range(0, data.Count).Sum(i =>
            (data.Weights?[i] ?? 1) * Loss(loss, [.. model.Select(w => Score(w, data.Features[i]))], data.Labels[i]))
        / (data.Weights?.Sum(weight => (double)weight) ?? data.Count);

    public static double Value(string loss, SnvrgLinearOptions options, Examples data, double[][] model) =>
        Loss(loss, data, model) + model.SelectMany(w => w[..^1]).Sum(w =>
            (options.L2Regularization.Value / 2.0 * w * w) + Cost(options.Penalty, options.PenaltyStrength.Value, Math.Abs(w)));

    /// <summary>The one-sided difference quotient of a function along one parameter.</summary>
    public static double Slope(Func<double[][], double> function, double[][] model, int output, int index, double step)
    {
        double[][] moved = [.. model.Select(w => w.ToArray())];
        moved[output][index] += step;
        return (function(moved) - function(model)) / Math.Abs(step);
    }

    /// <summary>That of a loss such as "Tweedie 1.5".</summary>
    public static double? Power(string loss) =>
        loss.Split(' ') is ["Tweedie", var power] ? float.Parse(power, System.Globalization.CultureInfo.InvariantCulture) : null;

    private static double HalfDeviance(double p, double y, double mean) => p switch
    {
        1 => (y > 0 ? y * Math.Log(y / mean) : 0) - y + mean,
        2 => Math.Log(mean / y) + (y / mean) - 1,
        _ => (Math.Pow(y, 2 - p) / (1 - p) / (2 - p)) - (y * Math.Pow(mean, 1 - p) / (1 - p)) + (Math.Pow(mean, 2 - p) / (2 - p)),
    };

    private static double Score(double[] weights, float[] features)
    {
        double sum = 0;
        for (int j = 0; j < features.Length; j++)
            sum += features[j] * weights[j];
        return weights[^1] + sum;
    }

    private static double Loss(string loss, double[] scores, float label)
    {
        double m = (2 * label - 1) * scores[0], r = Math.Abs(scores[0] - label);
        double huber = 1.345 * ResidualScale, cauchy = 2.385 * ResidualScale, tukey = 4.685 * ResidualScale;
        double LogOwn() => scores[(int)label] - scores.Max() - Math.Log(scores.Sum(score => Math.Exp(score - scores.Max())));
        return loss switch
        {
            "Sigmoid" => 1 / (1 + Math.Exp(m)),
            "Logistic" => Math.Max(0, -m) + Math.Log(1 + Math.Exp(-Math.Abs(m))),
            "Softmax" => -LogOwn(),
            "GeneralizedCrossEntropy" => (1 - Math.Exp(0.7 * LogOwn())) / 0.7,
            "Mistaken" =>
                -Math.Log(scores.Select((score, truth) => Math.Exp(score) * Chances[truth][(int)label]).Sum() / scores.Sum(Math.Exp)),
            _ when Power(loss) is { } power => HalfDeviance(power, label, Math.Exp(scores[0])),
            "Squared" => r * r / 2,
            "Huber" => r <= huber ? r * r / 2 : huber * (r - huber / 2),
            "Cauchy" => cauchy * cauchy / 2 * Math.Log(1 + Math.Pow(r / cauchy, 2)),
            _ => tukey * tukey / 6 * (r > tukey ? 1 : 1 - Math.Pow(1 - Math.Pow(r / tukey, 2), 3)),
        };
    }

    private static double Cost(Penalty penalty, double lambda, double w) => penalty switch
    {
        Penalty.Saturating => lambda * w * w / (1 + w * w),
        Penalty.L1 => lambda * w,
        Penalty.Mcp => w <= 3 * lambda ? lambda * w - w * w / 6 : 1.5 * lambda * lambda,
        Penalty.Scad => w <= lambda ? lambda * w
            : w <= 3.7 * lambda ? (7.4 * lambda * w - w * w - lambda * lambda) / 5.4
            : 2.35 * lambda * lambda,
        Penalty.LogSum => lambda * Math.Log(1 + w),
        _ => 0,
    };
}
