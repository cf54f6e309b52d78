using Samples.Datasets;

namespace Microsoft.ML.Snvrg.Tests.Linear;

/// <summary>The optima are from SciPy's L-BFGS-B in double precision, started at zero.</summary>
public class PublicDataTests
{
    private static readonly Lazy<Dataset> Covtype = new(() => Data.Covtype().ScaleColumns());

    private readonly MLContext _ml = new(0);

    private static KnownData Data => KnownData.FromEnvironment()
        ?? throw new SkipException($"{KnownData.EnvironmentVariable} does not name the folder of public data sets.");

    [SkippableTheory]
    [InlineData("a9a", BinaryLoss.Logistic, 0, 0.32334917326)]
    [InlineData("w8a", BinaryLoss.Logistic, 0, 0.05107364811)]
    [InlineData("reuters", BinaryLoss.Logistic, 0, 0.08754126298)]
    [InlineData("covtype", BinaryLoss.Logistic, 0, 0.51411531781)]
    [InlineData("a9a", BinaryLoss.Logistic, 1e-3, 0.33403884232)]
    [InlineData("w8a", BinaryLoss.Logistic, 1e-3, 0.08595271478)]
    [InlineData("covtype", BinaryLoss.Logistic, 1e-3, 0.53163262824)]
    [InlineData("a9a", BinaryLoss.Sigmoid, 1.0 / 32561, 0.16027789571)]
    public void The_reference_value_is_reached_or_bettered_with_a_small_true_gradient(
        string name, BinaryLoss loss, double lambda, double optimum)
    {
        var data = name switch { "a9a" => Data.A9a().Train, "w8a" => Data.W8a(), "reuters" => Data.Reuters().Train, _ => Covtype.Value };
        double l2 = lambda == 1e-3 ? 0 : 1.0 / data.Count;

        var run = new SnvrgBinaryTrainer.Options
        {
            Loss = loss,
            PenaltyStrength =
            (float)lambda,
            L2Regularization = (float)l2,
            Tolerance = 1e-6f,
            MaximumNumberOfPasses = 200
        }.Fit(data.ToBinary(_ml));

        double[] w = run.Model.Parameters()[0];
        double[] gradient = [.. w[..^1].Select(weight => (l2 * weight) + (2 * lambda * weight / Math.Pow(1 + (weight * weight), 2))), 0];
        double value = w[..^1].Sum(weight => (l2 / 2 * weight * weight) + (lambda * weight * weight / (1 + (weight * weight))));
        foreach (var (row, label) in data.Rows.Zip(data.Labels))
        {
            KeyValuePair<int, float>[] items = [.. row.Items().Where(item => item.Value != 0), new(data.Width, 1)];
            double sign = label > 0 ? 1 : -1, miss = 1 / (1 + Math.Exp(sign * items.Sum(item => w[item.Key] * item.Value)));
            value += (loss == BinaryLoss.Sigmoid ? miss : -Math.Log(1 - miss)) / data.Count;
            Array.ForEach(items, item =>
                gradient[item.Key] -= sign * miss * (loss == BinaryLoss.Sigmoid ? 1 - miss : 1) * item.Value / data.Count);
        }

        Assert.Equal(StopReason.Converged, run.Report.StopReason);
        Assert.InRange(value, 0, optimum * (1 + 1e-4));
        Assert.InRange(Math.Sqrt(gradient.Sum(slope => slope * slope)), 0, 1e-4);
    }

    [SkippableFact]
    public void Covtype_reaches_its_optimum_from_disk()
    {
        var options = new SnvrgBinaryTrainer.Options
        {
            Loss = BinaryLoss.Logistic,
            Penalty = Penalty.None,
            L2Regularization = 1f / 581_012,
            MemoryBudgetInBytes = 12 << 20,
        };

        var report = options.Fit(Covtype.Value.ToBinary(_ml)).Report;

        Assert.True(report.SpilledToDisk);
        Assert.Equal(0.51411531781, report.Objective, 1e-6);
    }

    [SkippableFact]
    public void On_a9a_the_default_is_accurate_and_calibrated()
    {
        var (train, test) = Data.A9a();

        var ours = _ml.BinaryClassification.Evaluate(
            _ml.BinaryClassification.Trainers.Snvrg().Fit(train.ToBinary(_ml)).Transform(test.ToBinary(_ml)));
        var stock = _ml.BinaryClassification.Evaluate(
            _ml.BinaryClassification.Trainers.LbfgsLogisticRegression().Fit(train.ToBinary(_ml)).Transform(test.ToBinary(_ml)));

        Assert.InRange(1 - ours.Accuracy, 0, 0.153);
        Assert.InRange(ours.LogLoss, 0, 1.05 * stock.LogLoss);
    }

    [SkippableTheory]
    [InlineData(RegressionLoss.Cauchy)]
    [InlineData(RegressionLoss.Tukey)]
    public void Wild_wine_labels_cost_a_robust_loss_next_to_nothing(RegressionLoss loss)
    {
        var (train, test) = Data.Wine().Split(0.7, seed: 0);
        var wild = train.WithLabels([.. train.Labels.Select((label, i) => i % 10 == 0 ? 20f + (i * i % 1000) : label)]);
        double Error(RegressionLoss with, Dataset rows) =>
            _ml.Regression.Evaluate(_ml.Regression.Trainers.Snvrg(loss: with)
                .Fit(rows.ToRegression(_ml))
                .Transform(test.ToRegression(_ml))).RootMeanSquaredError;

        Assert.InRange(Error(loss, wild), 0, 1.05 * Error(RegressionLoss.Squared, train));
    }
}
