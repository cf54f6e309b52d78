using Microsoft.ML.Data;
using Microsoft.ML.OnnxRuntime;
using Microsoft.ML.OnnxRuntime.Tensors;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Tests.Clusters;
using Microsoft.ML.Snvrg.Tests.EveryTrainer;
using Microsoft.ML.Snvrg.Tests.Linear;

namespace Microsoft.ML.Snvrg.Tests.Families;

/// <summary>The log link. The rows' weights serve as their exposures.</summary>
public class CountTests
{
    private readonly Random _random = new(1);

    [Theory]
    [InlineData(1, false, 0)]
    [InlineData(1, true, 0.05f)]
    [InlineData(1.5f, false, 0.05f)]
    [InlineData(1.9f, true, 0)]
    [InlineData(2, false, 0)]
    public void The_weights_are_those_of_a_plain_solver_on_the_rates(float power, bool sparse, float l2)
    {
        var policies = Policies(500, unit: 40) with { Sparse = sparse };
        policies = policies with { Labels = [.. policies.Labels.Select(label => power == 2 ? label + 5 : label)] };
        var rates = policies with { Labels = [.. policies.Labels.Zip(policies.Weights, (total, exposure) => total / exposure)] };

        var run = Fit(new SnvrgPoissonTrainer.Options { TweediePower = power, L2Regularization = l2, Tolerance = 1e-6f }, policies);

        var (expected, objective) = PlainSolver.Minimize(FormattableString.Invariant($"Tweedie {power}"), rates, l2);
        var model = ((RegressionPredictionTransformer<ML.Trainers.PoissonRegressionModelParameters>)run.Model).Model;
        Assert.Equal(expected[0], [.. model.Weights, model.Bias], (plain, ours) => Math.Abs(ours - plain) <= 1e-3 * Math.Abs(plain));
        Assert.Equal(1, run.Report.Objective / objective, 1e-4);
        Assert.Equal(StopReason.Converged, run.Report.StopReason);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void The_default_finds_the_rates_and_their_total_and_exports_them(bool network)
    {
        Examples train = Policies(3000), test = Policies(200);
        var ml = new MLContext();

        var run = Fit(Options(network), train);

        float[] rates = test.Scores(run.Model);
        Assert.InRange(rates.Zip(test.Features, (rate, x) => Math.Abs(Math.Log(rate / Rate(x)))).Average(), 0, network ? 0.15 : 0.05);
        Assert.Equal(1, train.Scores(run.Model).Zip(train.Weights, (rate, exposure) => rate * exposure).Sum() / train.Labels.Sum(), 0.005);
        Assert.Empty(run.Warnings);

        using MemoryStream saved = new(), exported = new();
        ml.Model.Save(run.Model, null, saved);
        Assert.Equal(rates, test.Scores(ml.Model.Load(saved, out _)));
        ml.Model.ConvertToOnnx(run.Model, test.View(), exported, "Score");
        using var session = new InferenceSession(exported.ToArray());
        var features = new DenseTensor<float>(test.Features.SelectMany(row => row).ToArray(), [test.Count, test.Width]);
        using var results = session.Run([NamedOnnxValue.CreateFromTensor("Features", features)]);
        Assert.Equal(rates, results.Single().AsEnumerable<float>(), (ours, theirs) => Math.Abs((theirs / ours) - 1) < 1e-4);
    }

    [Fact]
    public void The_units_of_the_exposure_change_only_those_of_the_rate()
    {
        var years = Policies(300);
        var days = years with { Weights = [.. years.Weights.Select(exposure => 365 * exposure)] };

        float[] yearly = years.Scores(Fit(Options(network: false), years).Model),
            daily = years.Scores(Fit(Options(network: false), days).Model);

        Assert.All(yearly.Zip(daily), rates => Assert.Equal(1, 365 * rates.Second / rates.First, 0.005));
    }

    [Fact]
    public void A_path_selects_the_features_that_matter()
    {
        var policies = Policies(1000).Map(x => [.. x, .. Enumerable.Range(0, 30).Select(_ => Examples.Normal(_random))]);

        var path = new MLContext(0).Regression.Trainers
            .SnvrgPoisson(exposureColumnName: "Weight", penalty: Penalty.Mcp)
            .FitPath(policies.View());

        Assert.Equal([0, 1, 2], path.Best.Model.Model.Weights.Index().Where(weight => weight.Item != 0).Select(weight => weight.Index));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Far_features_and_a_huge_label_overflow_nothing(bool network)
    {
        var policies = Policies(500);
        (policies.Features[3][0], policies.Features[4][1], policies.Labels[5]) = (1e6f, -1e6f, 1e9f);

        var run = Fit(Options(network), policies);

        Assert.True(double.IsFinite(run.Report.Objective));
        Assert.All(policies.Map(x => network ? [1e30f * x[0], .. x[1..]] : x).Scores(run.Model), rate =>
            Assert.InRange(rate, 0, float.MaxValue));
    }

    [Theory]
    [InlineData(1, -1, 1, "Row 7 of the training set (counting from 0), column 'Label': a count or an amount must be at least 0")]
    [InlineData(2, 0, 1, "Row 7 of the training set (counting from 0), column 'Label': a TweediePower of 2 needs labels above 0")]
    [InlineData(1, 1, -1, "Row 7 of the training set (counting from 0), column 'Weight': an exposure must be finite and at least 0")]
    [InlineData(1, 1, float.NaN, "column 'Weight': an exposure must be finite")]
    public void A_bad_row_is_named(float power, float label, float exposure, string expected)
    {
        var policies = Policies(20);
        policies = policies with { Labels = [.. policies.Labels.Select((total, i) => i == 7 ? label : total + 1)] };
        policies.Weights[7] = exposure;

        var error = Assert.Throws<InvalidOperationException>(() => Fit(new SnvrgPoissonTrainer.Options { TweediePower = power }, policies));

        Assert.Contains(expected, error.Message);
    }

    [Fact]
    public void Rows_of_no_exposure_are_skipped_and_counted_and_labels_that_are_all_zero_are_refused()
    {
        var policies = Policies(500);
        policies.Weights.AsSpan(10, 3).Clear();

        var run = Fit(Options(network: false), policies);

        Assert.Equal((497, 3), (run.Report.RowsUsed, run.Report.RowsSkipped));
        Assert.Equal(["Skipped 3 of 500 training rows, whose exposure in 'Weight' is 0."], run.Warnings);
        var error = Assert.Throws<InvalidOperationException>(() => Fit(Options(network: false), policies with { Labels = new float[500] }));
        Assert.Contains("Every label is 0", error.Message);
    }

    [Fact]
    public void Options_that_contradict_each_other_are_refused()
    {
        var trainers = new MLContext().Regression.Trainers;
        void Refused(string name, Func<object> make) => Assert.Contains(name, Assert.ThrowsAny<ArgumentException>(make).Message);

        Refused("TweediePower", () => trainers.SnvrgPoisson(tweediePower: 0.5f));
        Refused("Loss", () =>
            trainers.SnvrgNetwork(new SnvrgNetworkRegressionTrainer.Options { TweediePower = 1, Loss = RegressionLoss.Huber }));
        Refused("Quantile", () => trainers.Snvrg(new SnvrgRegressionTrainer.Options { Quantile = 0.9f }));
        Refused("Quantile", () => trainers.Snvrg(new SnvrgRegressionTrainer.Options { Loss = RegressionLoss.Quantile, Quantile = 1 }));
        var plain = trainers.SnvrgNetwork(maximumNumberOfPasses: 1).Fit(Policies(50).View()).Model;
        Refused("log link", () => Fit(new SnvrgNetworkRegressionTrainer.Options { InitialModel = plain }, Policies(50)));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Ranks_find_the_rates_of_one_process(bool network)
    {
        var policies = Policies(2000);
        float[][] rates = new float[2][];

        ThreadCluster.Run(2, cluster =>
        {
            var options = Options(network);
            options.Cluster = cluster;
            rates[cluster.Rank] = policies.Scores(Fit(options, policies.Pick(Enumerable.Range(1000 * cluster.Rank, 1000))).Model);
            return new Outcome();
        });

        Assert.Equal(rates[0], rates[1]);
        double distance = rates[0].Zip(policies.Scores(Fit(Options(network), policies).Model), (a, b) => Math.Abs(Math.Log(a / b)))
            .Average();
        Assert.InRange(distance, 0, network ? 0.15 : 0.02);
    }

    private static SnvrgOptions Options(bool network) =>
        network ? new SnvrgNetworkRegressionTrainer.Options() : new SnvrgPoissonTrainer.Options();

    private static Run<ITransformer> Fit(SnvrgOptions options, Examples policies)
    {
        options.GetType().GetProperty("ExposureColumnName").SetValue(options, "Weight");
        options.NumberOfThreads = 1;
        return Run.Watch(options, ml => Subject.Trainer(ml, options).Fit(policies.View()));
    }

    private static double Rate(float[] x) => Math.Exp(0.2 + (0.6 * x[0]) - (0.03 * x[1]) + (0.8 * x[2]));

    /// <summary>Poisson counts, times a unit.</summary>
    private Examples Policies(int count, float unit = 1)
    {
        float[] exposures = [.. Enumerable.Range(0, count).Select(_ => 0.1f + (3 * _random.NextSingle()))];
        var rows = Examples.Of(LearningTask.Regression, count, i =>
        {
            float[] x = [Examples.Normal(_random), 10 * Examples.Normal(_random), _random.Next(4) / 3];
            return (x, unit * MathNet.Numerics.Distributions.Poisson.Sample(_random, Rate(x) * exposures[i]));
        });
        return rows with { Weights = exposures };
    }
}
