using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

/// <summary>Ordinary faults of real tables. Each expected value follows from how the rows were drawn.</summary>
public class NetworkHardInputTests
{
    private readonly Random _random = new(1);

    [Theory]
    [InlineData(9999, 1, false)]
    [InlineData(9999, 1, true)]
    [InlineData(float.MaxValue, 1, false)]
    [InlineData(-999, 600, false)]
    public void A_sentinel_does_not_hide_the_other_values(float sentinel, int count, bool sparse)
    {
        ToyRow[] rows = [.. Logistic(1000), .. Draw(count, i => new ToyRow { Features = [sentinel], Flag = i % 2 == 0 })];
        var fitted = Fit("binary", rows, sparse);

        // The best possible error is 0.165.
        Assert.InRange(fitted.Error(Logistic(4000)), 0.15, 0.18);
        Assert.All(fitted.Scores(rows), score => Assert.True(float.IsFinite(score)));
        Assert.True(float.IsNaN(fitted.Scores([new ToyRow { Features = [float.PositiveInfinity] }])[0]));
    }

    [Fact]
    public void A_heavy_tail_does_not_hide_the_other_values()
    {
        ToyRow[] Rows(int count) => Logistic(count).Map((z, _) => MathF.Exp(3 * z));
        Assert.InRange(Fit("binary", Rows(1000)).Error(Rows(4000)), 0.15, 0.19);
    }

    [Fact]
    public void A_sentinel_does_not_hide_a_flag_or_spoil_a_regression()
    {
        var rows = Draw(1000, i => new ToyRow { Features = [Normal(), i % 10 == 0 ? 1 : 0] });
        rows = Label(rows, x => (2 * x[0]) + (5 * x[1]));
        ToyRow[] spoilt = [.. rows, rows[0] with { Features = [99999, 1] }, rows[1] with { Features = [rows[1].Features[0], -999] }];
        Assert.InRange(Rmse(Fit("regression", spoilt, sparse: true), rows), 0, 0.3);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_signal_in_the_difference_of_nearly_equal_columns_is_found(bool isMlp)
    {
        var network = isMlp ? Network.Mlp() : null;
        float[] Times() => 365 * _random.NextSingle() is var start ? [Normal(), start, start + _random.NextSingle()] : null;
        var times = Label(Draw(5000, _ => new ToyRow { Features = Times() }), x => (24 * (x[2] - x[1])) + (0.5f * Normal()));
        var years = Label(Draw(300, i => new ToyRow { Features = [1990 + (i % 31), MathF.Pow(1990 + (i % 31), 2)] }), x =>
            (0.1f * MathF.Pow(x[0] - 2005, 2)) + Normal());
        ToyRow[] late = [.. times.Select(row => row with { Flag = row.Number > 12 })];

        Assert.InRange(Rmse(Fit("regression", times, network: network), times), 0, 0.55);
        Assert.InRange(Rmse(Fit("regression", years, network: network), years), 0, 1.1);
        Assert.InRange(Fit("binary", late, network: network).Error(late), 0, 0.03);
    }

    [Fact]
    public void A_sentinel_does_not_hide_an_image()
    {
        var images = Toy.Bars(200, channels: 2, side: 6);
        images[0].Features[0] = 1e6f;
        var network = Network.Input(2, 6, 6).Convolution(8, 3, padding: 1).Relu().MaxPool(6);
        var fitted = Toy.Fit(Toy.Options("multiclass", network, passes: 40), images);
        Assert.InRange(fitted.Error(Toy.Bars(200, channels: 2, side: 6, seed: 2)), 0, 0.05);
        Assert.Empty(Enumerable.Range(0, 36).Except(fitted.Model.Scaling.CompressedInputs));
    }

    [Fact]
    public void Ordinary_columns_and_sparse_ones_are_not_compressed()
    {
        var rows = Draw(3000, i => new ToyRow
        {
            Features = [Normal(), i % 500 == 0 ? 1 : 0, i % 20 == 0 ? 0.1f + (0.001f * Normal()) : 0, _random.Next(7)],
            Flag = i % 2 == 0,
        });
        Assert.Empty(Toy.Fit(Toy.Options("binary", passes: 1), rows).Model.Scaling.CompressedInputs);
    }

    [Fact]
    public void A_tail_that_the_label_follows_is_kept()
    {
        var rows = Label(Draw(2000, _ => new ToyRow { Features = [MathF.Exp(3 * Normal())] }), x => (3 * x[0]) + Normal());
        float largest = rows.Max(row => row.Features[0]);
        var fitted = Fit("regression", rows);
        Assert.Empty(fitted.Model.Scaling.CompressedInputs);
        Assert.Equal(3, At(fitted, largest) / largest, 0.3);
    }

    [Fact]
    public void A_rare_level_with_a_far_label_is_fitted()
    {
        var rows = Draw(500, i => new ToyRow
        {
            Features = [.. Enumerable.Range(0, 50).Select(level => level == i % 50 ? 1f : 0)],
            Number = (i % 50 == 0 ? 2000 : 10 + (i % 50)) + Normal(),
        });
        Assert.Equal(2000, Fit("regression", rows, sparse: true).Scores(rows)[0], 40.0);
    }

    [Theory]
    [InlineData("zero-inflated")]
    [InlineData("count")]
    [InlineData("log-normal")]
    public void Skewed_labels_get_their_mean(string kind)
    {
        var rows = Label(Draw(3000, _ => new ToyRow { Features = [_random.NextSingle()] }), x => kind switch
        {
            "zero-inflated" => _random.NextDouble() < 0.3 * x[0] ? 100 : 0,
            "count" => Enumerable.Range(0, 100).Count(_ => _random.NextDouble() < 0.004 * x[0]),
            _ => (100 + (400 * x[0])) * MathF.Exp(Normal()),
        });
        var fitted = Fit("regression", rows);
        Assert.Equal(1, fitted.Scores(rows).Average() / rows.Average(row => row.Number), 3e-3);
        Assert.InRange(At(fitted, 0.9f) / At(fitted, 0.3f), 1.5, 5);
    }

    [Theory]
    [InlineData(1, 0.99999994f, 0.999f, false)]
    [InlineData(0, 1e-42f, 1, false)]
    [InlineData(0, 1e-42f, 1, true)]
    public void Rounding_noise_is_not_a_feature(float usual, float other, float later, bool sparse)
    {
        var rows = Label(Draw(500, i => new ToyRow { Features = [Normal(), i % 5 == 0 ? other : usual] }), x =>
            (2 * x[0]) + (0.3f * Normal()));
        var warnings = new List<string>();
        Assert.Equal(2, At(Fit("regression", rows, sparse, warnings: warnings), 1, later), 0.15);
        Assert.Contains("slots [1]", Assert.Single(warnings));
    }

    [Fact]
    public void A_large_offset_costs_nothing()
    {
        var rows = Label(Draw(2000, _ => new ToyRow { Features = [(float)(1.7e9 + (3600 * _random.NextDouble()))] }), x =>
            (float)((x[0] - 1.7e9) / 36) + (0.5f * Normal()));
        Assert.InRange(Rmse(Fit("regression", rows), rows), 0.45, 0.52);
    }

    [Fact]
    public void Rare_positives_are_ranked()
    {
        ToyRow[] Rows(int count, int oneIn) =>
            Draw(count, i => new ToyRow
            {
                Features = [Normal() + (i % oneIn == 0 ? 2 : 0), Normal(), Normal(), Normal(), Normal()],
                Flag = i % oneIn == 0,
            });
        var scored = Fit("binary", Rows(200_000, oneIn: 10_000)).Apply(Rows(4000, oneIn: 2));

        // The best possible is 0.921.
        Assert.InRange(new MLContext().BinaryClassification.Evaluate(scored, "Flag").AreaUnderRocCurve, 0.88, 0.94);
    }

    [Theory]
    [InlineData(0.125f)]
    [InlineData(1f / (1L << 60))]
    public void Equal_weights_of_any_size_change_nothing(float weight)
    {
        var rows = Logistic(300);
        var weighted = Toy.Fit(
            new SnvrgNetworkBinaryTrainer.Options { ExampleWeightColumnName = "Weight" },
            [.. rows.Select(row => row with { Weight = weight })]);
        Assert.Equal(Fit("binary", rows).Scores(rows), weighted.Scores(rows));
    }

    [Theory]
    [InlineData(0.01f)]
    [InlineData(0.1f)]
    [InlineData(0.3f)]
    [InlineData(1)]
    public void A_given_step_fits_or_is_named_as_the_cause(float step)
    {
        var rows = Label(Draw(2000, _ => new ToyRow { Features = [Normal(), Normal(), Normal(), Normal()] }), x =>
            (2 * x[0]) - x[1] + x[2] + (0.3f * Normal()));
        var warnings = new List<string>();
        double rmse = double.NaN;
        var error = Record.Exception(() => rmse = Rmse(Fit("regression", rows, step: step, warnings: warnings), rows));
        if (error is not null)
            Assert.Contains(FormattableString.Invariant($"StepSize of {step}"), Assert.IsType<InvalidOperationException>(error).Message);
        else
            Assert.InRange(rmse, 0, 0.35);
        Assert.True(step > 0.01f || (error is null && warnings.Count == 0));
    }

    [Fact]
    public void A_step_too_short_to_learn_anything_is_named()
    {
        var warnings = new List<string>();
        Fit("regression", Toy.Quadrants(200), step: 1e-9f, warnings: warnings);
        Assert.Contains("StepSize of 1E-09", Assert.Single(warnings));
    }

    [Fact]
    public void A_label_with_one_key_value_gives_a_model()
    {
        var ml = new MLContext(1);
        var view = ml.View([.. Toy.Quadrants(20).Select(row => row with { Number = 7 })]);
        var pipeline = ml.Transforms.Conversion.MapValueToKey("Label", "Number")
            .Append(ml.MulticlassClassification.Trainers.SnvrgNetwork());
        var scored = pipeline.Fit(view).Transform(view);
        Assert.All(scored.GetColumn<uint>("PredictedLabel"), key => Assert.Equal(1u, key));
        Assert.All(scored.GetColumn<float[]>("Score"), score => Assert.Equal([1], score));
    }

    [Fact]
    public void Balancing_weighs_the_validation_set_by_the_training_counts()
    {
        var training = Draw(400, i => new ToyRow { Features = [Normal() + (i % 4 == 0 ? 1 : 0)], Flag = i % 4 == 0 });
        var validation = Draw(100, i => new ToyRow { Features = [Normal()], Flag = i % 2 == 0 });
        var fitted = Toy.Fit(
            new SnvrgNetworkBinaryTrainer.Options { BalanceClasses = true, ValidationSet = new MLContext().View(validation) }, training);

        // A positive is three times rarer in training, and the validation set has as many of each.
        double expected = fitted.Probabilities(validation)
            .Zip(validation, (p, row) => row.Flag ? -3 * Math.Log(p) : -Math.Log(1 - p))
            .Average() / 2;
        Assert.Equal(expected, fitted.Report.LeftOutLoss.Value, 1e-4);
    }

    private static ToyRow[] Draw(int count, Func<int, ToyRow> row) => [.. Enumerable.Range(0, count).Select(row)];

    private static ToyRow[] Label(ToyRow[] rows, Func<float[], float> label) =>
        [.. rows.Select(row => row with { Number = label(row.Features) })];

    private static float At(Fitted fitted, params float[] features) => fitted.Scores([new ToyRow { Features = features }])[0];

    private static double Rmse(Fitted fitted, ToyRow[] rows) =>
        Math.Sqrt(fitted.Scores(rows).Zip(rows, (score, row) => Math.Pow(score - row.Number, 2)).Average());

    private static Fitted Fit(
        string task, ToyRow[] rows, bool sparse = false, float? step = null, List<string> warnings = null, Network network = null)
    {
        var ml = new MLContext(1);
        ml.Log += (_, message) => (message.Kind == Runtime.ChannelMessageKind.Warning ? warnings : null)?.Add(message.RawMessage);
        var options = Toy.Options(task);
        options.StepSize = step;
        options.Network = network ?? options.Network;
        options.NumberOfThreads = 1;
        return new Fitted(Toy.Trainer(ml, options).Fit(sparse ? ml.SparseView(rows) : ml.View(rows)), null);
    }

    private float Normal() => (float)(Math.Sqrt(-2 * Math.Log(1 - _random.NextDouble())) * Math.Cos(2 * Math.PI * _random.NextDouble()));

    /// <summary>A normal feature x, and a label that is true with probability sigmoid(3x).</summary>
    private ToyRow[] Logistic(int count) =>
        [.. Draw(count, _ => new ToyRow { Features = [Normal()] }).Select(row =>
            row with { Flag = _random.NextDouble() < 1 / (1 + Math.Exp(-3 * row.Features[0])) })];
}
