using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>Labels beside predictions, and the metrics of the two. A metric that the rows do not define is NaN.</summary>
internal sealed record Outcomes(float[] Labels, Prediction[] Predictions)
{
    // The floor that ML.NET's multiclass log loss puts under a probability.
    private const double MinProbability = 1e-15;

    public double Error => Pairs.Average(pair => pair.Label == pair.Prediction.Value ? 0.0 : 1.0);

    /// <summary>The error if every class were as common as every other.</summary>
    public double MeanClassError => ByClass(outcomes => outcomes.Error);

    public double LogLoss => Enumerable.Range(0, Labels.Length).Average(Loss);

    public double MeanClassLogLoss => ByClass(outcomes => outcomes.LogLoss);

    public double F1 => 2.0 * Pairs.Count(pair => pair is (1, { Value: 1 }))
        / (Labels.Count(label => label == 1) + Predictions.Count(prediction => prediction.Value == 1));

    public double Auc
    {
        get
        {
            (double X, double Y)[] curve = Roc(positive: 1);
            return curve.Zip(curve.Skip(1), (from, to) => (to.X - from.X) * (from.Y + to.Y) / 2).Sum();
        }
    }

    public double RmsError => Math.Sqrt(Residuals.Average(residual => residual * residual));

    public double MeanAbsoluteError => Residuals.Average(Math.Abs);

    public double RSquared
    {
        get
        {
            double mean = Labels.Average(label => (double)label);
            return 1 - (RmsError * RmsError / Labels.Average(label => (label - mean) * (label - mean)));
        }
    }

    public IEnumerable<(float Label, Prediction Prediction)> Pairs => Labels.Zip(Predictions);

    private IEnumerable<double> Residuals => Pairs.Select(pair => (double)pair.Label - pair.Prediction.Value);

    public static Outcomes Join(IReadOnlyList<Outcomes> parts) =>
        new([.. parts.SelectMany(part => part.Labels)], [.. parts.SelectMany(part => part.Predictions)]);

    /// <summary>A row's log loss, or its squared error.</summary>
    public double Loss(int row) => Predictions[row].Probabilities is [_, ..] probabilities
        ? -Math.Log(Math.Max(MinProbability, probabilities[(int)Labels[row]]))
        : Math.Pow((double)Labels[row] - Predictions[row].Value, 2);

    /// <summary>The outcomes if the second of two classes is predicted from this probability up.</summary>
    public Outcomes At(float threshold) =>
        this with { Predictions = Array.ConvertAll(Predictions, row => row with { Value = row.Probabilities[1] >= threshold ? 1 : 0 }) };

    /// <summary>The shares of the other rows and of this class's rows that lie above each threshold.</summary>
    public (double X, double Y)[] Roc(int positive)
    {
        double positives = Labels.Count(label => label == positive);
        double negatives = Labels.Length - positives;
        List<(double, double)> curve = [(0, 0)];
        int found = 0, mistaken = 0;
        float Rank(Prediction prediction) => prediction.Score ?? prediction.Probabilities[positive];
        foreach (var tied in Pairs.GroupBy(pair => Rank(pair.Prediction)).OrderByDescending(group => group.Key))
        {
            found += tied.Count(pair => pair.Label == positive);
            mistaken += tied.Count(pair => pair.Label != positive);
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

    private double ByClass(Func<Outcomes, double> metric) =>
        Pairs.GroupBy(pair => pair.Label)
            .Average(group => metric(new Outcomes([.. group.Select(pair => pair.Label)], [.. group.Select(pair => pair.Prediction)])));
}
