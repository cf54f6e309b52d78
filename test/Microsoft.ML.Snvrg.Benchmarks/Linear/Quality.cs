using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>How good some predictions are. A classifier has an error in %, a log-loss in nats and, for two classes, an AUC.</summary>
internal sealed record Quality(double Error, double LogLoss, double Auc)
{
    // As in ML.NET and scikit-learn.
    private const double MinProbability = 1e-15;

    /// <summary>Each row's class probabilities, from a binary or a multiclass model's output.</summary>
    public static double[][] Probabilities(IDataView scored) => scored.Schema["Score"].Type is VectorDataViewType
        ? [.. scored.GetColumn<float[]>("Score").Select(row => Array.ConvertAll(row, probability => (double)probability))]
        : [.. scored.GetColumn<float>("Probability").Select(probability => new double[] { 1.0 - probability, probability })];

    /// <summary>Of a model's own predicted labels, which need not follow its probabilities.</summary>
    public static Quality Of(MLContext ml, IDataView scored)
    {
        if (scored.Schema["Score"].Type is VectorDataViewType)
        {
            var multiclass = ml.MulticlassClassification.Evaluate(scored);
            return new(100 * (1 - multiclass.MicroAccuracy), multiclass.LogLoss, double.NaN);
        }

        var binary = ml.BinaryClassification.EvaluateNonCalibrated(scored);
        int[] labels = [.. scored.GetColumn<bool>("Label").Select(label => label ? 1 : 0)];
        return new(100 * (1 - binary.Accuracy), Of(Probabilities(scored), labels).LogLoss, binary.AreaUnderRocCurve);
    }

    public static Quality Of(double[][] probabilities, int[] labels) => new(
        100 * probabilities.Zip(labels, (row, label) => Array.IndexOf(row, row.Max()) == label ? 0.0 : 1).Average(),
        probabilities.Zip(labels, (row, label) => -Math.Log(Math.Max(MinProbability, row[label]))).Average(),
        probabilities[0].Length == 2 ? AreaUnderCurve(probabilities.Select(row => row[1]).Zip(labels)) : double.NaN);

    public static Quality Mean(IReadOnlyCollection<Quality> all) =>
        new(all.Average(one => one.Error), all.Average(one => one.LogLoss), all.Average(one => one.Auc));

    public override string ToString() => $"{Error:F2} / {LogLoss:F3}" + (double.IsNaN(Auc) ? "" : $" / {Auc:F3}");

    private static double AreaUnderCurve(IEnumerable<(double Score, int Label)> rows)
    {
        double negatives = 0, positives = 0, area = 0;
        foreach (var tie in rows.GroupBy(row => row.Score).OrderBy(tie => tie.Key))
        {
            int tiedPositives = tie.Sum(row => row.Label);
            int tiedNegatives = tie.Count() - tiedPositives;
            area += tiedPositives * (negatives + (tiedNegatives / 2.0));
            negatives += tiedNegatives;
            positives += tiedPositives;
        }

        return area / (negatives * positives);
    }
}
