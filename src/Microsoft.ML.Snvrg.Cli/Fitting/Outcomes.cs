using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>Labels beside predictions, and the metrics of the two. A metric that the rows do not define is NaN.</summary>
internal sealed record Outcomes(float[] Labels, Prediction[] Predictions)
{
    // The floor that ML.NET's multiclass log loss puts under a probability.
    private const double MinProbability = 1e-15;

    /// <summary>How much each row counts, if not all alike.</summary>
    public float[]? Weights { get; init; }

    public Yardstick Yardstick { get; init; }

    /// <summary>Whether <see cref="MeanLoss"/> is the root of a mean.</summary>
    public bool IsRootMean => !HasClasses && Yardstick.IsSquared;

    public string LossName => HasClasses ? "log loss" : Yardstick.Name;

    /// <summary><see cref="LossName"/> at the head of a column.</summary>
    public string LossTitle => char.ToUpperInvariant(LossName[0]) + LossName[1..];

    /// <summary>What models are ranked by.</summary>
    public double MeanLoss => IsRootMean ? RmsError : Mean(Loss);

    public double Error => Mean(Miss);

    /// <summary>The error if every class were as common as every other.</summary>
    public double MeanClassError => ByClass(Miss);

    public double LogLoss => Mean(Loss);

    public double MeanClassLogLoss => ByClass(Loss);

    public double F1 => 2 * Mean(row => Labels[row] * Predictions[row].Value) / Mean(row => Labels[row] + Predictions[row].Value);

    public double Auc
    {
        get
        {
            (double X, double Y)[] curve = Roc(positive: 1);
            return curve.Zip(curve.Skip(1), (from, to) => (to.X - from.X) * (from.Y + to.Y) / 2).Sum();
        }
    }

    public double RmsError => Math.Sqrt(Mean(row => Residual(row) * Residual(row)));

    public double MeanAbsoluteError => Mean(row => Math.Abs(Residual(row)));

    public double RSquared
    {
        get
        {
            double mean = Mean(row => Labels[row]);
            return 1 - (RmsError * RmsError / Mean(row => (Labels[row] - mean) * (Labels[row] - mean)));
        }
    }

    public IEnumerable<(float Label, Prediction Prediction)> Pairs => Labels.Zip(Predictions);

    public IEnumerable<int> Rows => Enumerable.Range(0, Labels.Length);

    private bool HasClasses => Predictions is [{ Probabilities: [_, ..] }, ..];

    /// <summary>These rows of a problem, with their weights and the yardstick of its rules.</summary>
    public static Outcomes Of(Problem problem, int[] rows, Prediction[] predictions) => new(problem.Labels(rows), predictions)
    {
        Weights = problem.Weights is float[] weights ? Array.ConvertAll(rows, row => weights[row]) : null,
        Yardstick = Yardstick.Of(problem.Rules),
    };

    /// <summary>The same, of a view that a model has scored.</summary>
    public static Outcomes Of(Problem problem, int[] rows, IDataView scored) => Of(problem, rows, Prediction.Read(scored, problem.Rules));

    public static Outcomes Join(IReadOnlyList<Outcomes> parts) =>
        new([.. parts.SelectMany(part => part.Labels)], [.. parts.SelectMany(part => part.Predictions)])
        {
            Weights = parts.Any(part => part.Weights is not null)
                ? [.. parts.SelectMany(part => part.Rows.Select(row => (float)part.Weight(row)))]
                : null,
            Yardstick = parts.Count > 0 ? parts[0].Yardstick : default,
        };

    public double Weight(int row) => Weights?[row] ?? 1;

    public double Mean(Func<int, double> value) => Mean(Rows, value);

    /// <summary>The least value at or below which this share of the rows' weight lies.</summary>
    public double Quantile(Func<int, double> value, double share)
    {
        int[] sorted = [.. Rows.OrderBy(value)];
        double left = share * sorted.Sum(Weight);
        return value(sorted.SkipLast(1).SkipWhile(row => (left -= Weight(row)) > 0).DefaultIfEmpty(sorted[^1]).First());
    }

    /// <summary>A row's log loss, or its loss by the yardstick.</summary>
    public double Loss(int row) => Predictions[row].Probabilities is [_, ..] probabilities
        ? -Math.Log(Math.Max(MinProbability, probabilities[(int)Labels[row]]))
        : Yardstick.Loss(Labels[row], Predictions[row]);

    public double Residual(int row) => (double)Labels[row] - Predictions[row].Value;

    /// <summary>The outcomes if the second of two classes is predicted from this probability up.</summary>
    public Outcomes At(float threshold) =>
        this with { Predictions = Array.ConvertAll(Predictions, row => row with { Value = row.Probabilities[1] >= threshold ? 1 : 0 }) };

    /// <summary>The shares of the other rows and of this class's rows that lie above each threshold.</summary>
    public (double X, double Y)[] Roc(int positive)
    {
        double Total(IEnumerable<int> rows, bool ofClass) => rows.Where(row => Labels[row] == positive == ofClass).Sum(Weight);
        double positives = Total(Rows, ofClass: true), negatives = Total(Rows, ofClass: false), found = 0, mistaken = 0;
        List<(double, double)> curve = [(0, 0)];
        float Rank(int row) => Predictions[row].Score ?? Predictions[row].Probabilities[positive];
        foreach (var tied in Rows.GroupBy(Rank).OrderByDescending(group => group.Key))
        {
            found += Total(tied, ofClass: true);
            mistaken += Total(tied, ofClass: false);
            curve.Add((mistaken / negatives, found / positives));
        }

        return [.. curve];
    }

    /// <summary>The count of rows with each label (first index) and each prediction.</summary>
    public int[,] Confusion(int classes)
    {
        var counts = new int[classes, classes];
        foreach ((float label, Prediction prediction) in Pairs)
            counts[(int)label, (int)prediction.Value]++;
        return counts;
    }

    private double Miss(int row) => Labels[row] == Predictions[row].Value ? 0 : 1;

    private double Mean(IEnumerable<int> rows, Func<int, double> value) => rows.Sum(row => Weight(row) * value(row)) / rows.Sum(Weight);

    private double ByClass(Func<int, double> value) => Rows.GroupBy(row => Labels[row]).Average(rows => Mean(rows, value));
}
