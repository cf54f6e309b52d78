using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Tests.Linear;

public class AutomaticLossTests
{
    public static IEnumerable<object[]> Flips =>
        new[] { 2, 3 }.SelectMany(classes => new[] { 0.05, 0.2 }.Select(rate => new object[] { classes, rate }));

    [Fact]
    public void The_losses_and_their_slopes_are_those_of_the_formulas()
    {
        static double Sigmoid(double score) => 1 / (1 + Math.Exp(-score));
        static double Trimmed(double size) => size <= 2 ? size * size / 2 : size < 4 ? 4 - (Math.Pow(4 - size, 2) / 2) : 4;
        static void Check(ILoss loss, Func<double, double> formula, float score, float label)
        {
            Assert.Equal(formula(score), loss.Value<Simd256>(score, label).Sum() / Simd256.Lanes, 1e-5);
            Assert.Equal(
                (formula(score + 1e-6) - formula(score - 1e-6)) / 2e-6, loss.Slope<Simd256>(score, label).Sum() / Simd256.Lanes, 1e-5);
            Assert.InRange(loss.Curvature<Simd256>(score, label).Sum() / Simd256.Lanes, 0, 1);
        }

        foreach (float score in new[] { -1e4f, -12, -3.5f, -1.5f, -0.1f, 0.7f, 3.3f, 9, 1e4f })
        {
            Check(new FlippedLogisticLoss(0.1f, 0.1f), s => -Math.Log(0.1 + (0.8 * Sigmoid(s))), score, label: 1);
            Check(new FlippedLogisticLoss(1e-5f, 0.3f), s => -Math.Log(1e-5 + ((0.7 - 1e-5) * Sigmoid(-s))), score, label: 0);
            Check(
                new FlippedSoftmaxLoss(0.3f, classes: 4),
                s => -Math.Log((0.7 * Math.Exp(s)) + (0.1 * (1 - Math.Exp(s)))),
                -Math.Abs(score),
                label: 2);
            Check(new TrimmedLoss(cutoff: 2), s => Trimmed(Math.Abs(s - 1)), score, label: 1);
        }
    }

    [Theory, MemberData(nameof(Flips))]
    public void Flipped_labels_are_counted_found_and_ignored(int classes, double rate)
    {
        var (clean, flipped) = Draw(classes, rate);

        var run = Options(classes).Fit(flipped);

        Assert.Equal(rate, run.Report.LabelNoise.Value, 0.03);
        Assert.Contains("of the labels taken as wrong", run.Report.Loss);
        Assert.InRange(
            run.Report.SuspectRows.Take((int)(0.8 * rate * clean.Count)).Average(row => clean.Labels[row] != flipped.Labels[row] ? 1.0 : 0),
            0.95,
            1);
        Assert.Equal(clean.Error(Options(classes).Fit(clean).Model), clean.Error(run.Model), 0.01);
        Assert.Empty(run.Report.Warnings);
    }

    [Theory, MemberData(nameof(Flips))]
    public void A_sparse_penalty_still_selects_under_flips(int classes, double rate)
    {
        var (clean, flipped) = Draw(classes, rate, width: 100);
        var options = Options(classes);
        options.Penalty = Penalty.Mcp;

        var run = options.Fit(flipped);

        Assert.Equal([0, 1], Enumerable.Range(0, clean.Width).Where(j => run.Model.Parameters().Any(output => output[j] != 0)));
        Assert.Equal(rate, run.Report.LabelNoise.Value, 0.04);
    }

    [Fact]
    public void A_path_uses_one_robust_loss_throughout()
    {
        var ml = new MLContext(0);
        var numbers = Examples.Draw(LearningTask.Regression, 500, width: 20, noise: 0.5f);
        var wild = numbers with { Labels = [.. numbers.Labels.Select((label, i) => i % 20 == 0 ? 500 : label)] };
        var (clean, flipped) = Draw(classes: 2, rate: 0.2);

        var regression = ml.Regression.Trainers.Snvrg(new SnvrgRegressionTrainer.Options { Penalty = Penalty.Mcp, PrintWarnings = false })
            .FitPath(wild.View()).Best;
        var binary = ml.BinaryClassification.Trainers.Snvrg(penalty: Penalty.Mcp).FitPath(flipped.View()).Best;

        Assert.Equal((2, 2), (regression.FeaturesUsed, binary.FeaturesUsed));
        Assert.InRange(numbers.Error(regression.Model), 0, 0.06);
        Assert.InRange(clean.Error(binary.Model), 0, 0.04);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(0.1)]
    public void A_row_is_predicted_true_exactly_when_its_probability_exceeds_a_half(double rate)
    {
        var scores = Examples.Draw(LearningTask.Regression, 3000, noise: 1);
        var data = Flip(
            scores with { Task = LearningTask.Binary, Labels = [.. scores.Labels.Select(score => score > 2 ? 1f : 0)] }, classes: 2, rate);

        var run = new SnvrgBinaryTrainer.Options().Fit(data);

        var scored = run.Model.Transform(data.View());
        Assert.Equal(rate, run.Report.LabelNoise.Value, 0.03);
        Assert.Equal(
            scored.GetColumn<bool>("PredictedLabel"), scored.GetColumn<float>("Probability").Select(probability => probability > 0.5));
    }

    [Fact]
    public void Suspect_rows_are_positions_in_the_view_worst_first()
    {
        var data = Examples.Draw(LearningTask.Binary, 300, noise: 0);
        int[] clearest = [.. Enumerable.Range(100, 200)
            .OrderByDescending(i => Math.Abs((2 * data.Features[i][0]) - data.Features[i][1]))
            .Where((_, rank) => rank < 80 && rank % 8 == 0)];
        data = data with
        {
            Features = [.. data.Features.Select((x, i) => i is 0 or 7 or 8 ? [float.NaN, .. x[1..]] : x)],
            Labels = [.. data.Labels.Select((label, i) => clearest.Contains(i) ? 1 - label : label)],
            Weights = [.. data.Labels.Select((_, i) => i is >= 50 and < 60 ? 0f : 1)],
        };

        var suspects = new SnvrgBinaryTrainer.Options().Fit(data).Report.SuspectRows;

        Assert.Equal(clearest.Order().Select(row => (long)row), suspects.Order());
        Assert.Equal(clearest[^1], suspects[^1]);
    }

    [Theory]
    [InlineData(30)]
    [InlineData(1200)]
    public void The_chosen_L2_is_that_of_the_prior_which_drew_the_weights(int width)
    {
        // Scores have variance 1 and so does the noise, so the ideal ridge is the width, in units of a standard deviation (a column's scale
        // is 1.25 of those).
        var random = new Random(1);
        float[] truth = [.. Enumerable.Range(0, width).Select(_ => Examples.Normal(random) / MathF.Sqrt(width))];
        var data = Examples.Draw(LearningTask.Regression, 600, width);
        data = data with
        {
            Labels = [.. data.Features.Select(x => x.Zip(truth, (value, weight) => value * weight).Sum() + Examples.Normal(random))],
        };

        double chosen = new SnvrgRegressionTrainer.Options().Fit(data).Report.L2Regularization.Value * data.Count * Math.PI / 2;

        Assert.InRange(chosen / width, 0.4, 2.5);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    [InlineData(3)]
    public void Neither_units_nor_offsets_nor_storage_nor_repeats_change_the_robust_model(int classes)
    {
        var numbers = Examples.Draw(LearningTask.Regression, 3000, width: 10, noise: 0.5f);
        var data = (classes > 1
            ? Draw(classes, rate: 0.1).Flipped
            : numbers with { Labels = [.. numbers.Labels.Select((label, i) => i % 20 == 0 ? 500 : label)] })
            .Map(x => [x[0], x[1], x[2] > 1 ? MathF.Exp(3 * x[4]) : 0, MathF.Exp(2 * x[3]), .. new float[12]]);
        var changed = data.Map(x => [(1e4f * x[0]) + 3e5f, -1e-5f * x[1], 7 - x[2], 100 * (x[3] + 5), .. x[4..]]);
        int[] copies = [.. data.Labels.Select((_, i) => 1 + (i % 2))];
        var options = classes > 1 ? Options(classes) : new SnvrgRegressionTrainer.Options();
        options.Tolerance = 1e-5f;
        Run<ITransformer> Fit(Examples rows) => options.Fit(rows);
        var run = Fit(data);

        Assert.InRange(run.Report.LabelNoise.Value, 0.04, 0.13);
        Fits.Close(data.Scores(run.Model), changed.Scores(Fit(changed).Model), 0.02);
        Assert.Equal(data.Scores(run.Model), data.Scores(Fit(data with { Sparse = true }).Model));

        // The loss is not convex, and a few rows in a long tail may end on either side of the threshold.
        float[] repeated = data.Scores(Fit(data.Pick(copies.SelectMany((count, i) => Enumerable.Repeat(i, count)))).Model);
        float[] weighted = data.Scores(Fit(data with { Weights = [.. copies.Select(count => (float)count)] }).Model);
        Assert.InRange(repeated.Zip(weighted, (one, other) => Math.Abs(MathF.Asinh(one) - MathF.Asinh(other)))
            .Order()
            .ElementAt(repeated.Length * 95 / 100), 0, 0.05);
    }

    [Fact]
    public void A_named_loss_is_reported_by_its_name_and_estimates_no_noise()
    {
        foreach (string loss in PlainObjective.Losses)
        {
            var (task, options) = PlainObjective.OptionsFor(loss);
            var report = options.Fit(Examples.Draw(task, 200)).Report;
            Assert.Equal((loss, null), (report.Loss, report.LabelNoise));
        }
    }

    private static SnvrgLinearOptions Options(int classes) =>
        classes == 2 ? new SnvrgBinaryTrainer.Options() : new SnvrgMulticlassTrainer.Options();

    private static (Examples Clean, Examples Flipped) Draw(int classes, double rate, int width = 10)
    {
        var clean = Examples.Draw(classes == 2 ? LearningTask.Binary : LearningTask.Multiclass, 3000, width);
        return (clean, Flip(clean, classes, rate));
    }

    private static Examples Flip(Examples data, int classes, double rate)
    {
        var random = new Random(5);
        return data with
        {
            Labels = [.. data.Labels.Select(label => random.NextDouble() < rate ? (label + random.Next(1, classes)) % classes : label)],
        };
    }
}
