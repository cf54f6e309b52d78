using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Tests.Linear;

/// <summary>Those where weights, keys, units or the options are what is odd.</summary>
public partial class HardInputTests
{
    [Fact]
    public void Without_wrong_labels_the_default_is_logistic_regression()
    {
        var data = Binary(10_000, _ =>
            Enumerable.Range(0, 10).Select(_ => Normal).ToArray() is var x ? (x, -4 + (0.6f * (x[0] + x[1] - x[2]))) : default);

        var run = new SnvrgBinaryTrainer.Options().Fit(data);

        Assert.Equal(("Logistic", 0.0), (run.Report.Loss, run.Report.LabelNoise.Value));
        Assert.All(run.Model.Parameters()[0].Zip(PlainSolver.Minimize("Logistic", data, l2: 0).Model[0]), pair =>
            Assert.Equal(pair.Second, pair.First, 0.1));
    }

    [Fact]
    public void Weights_that_are_all_small_give_the_model_of_no_weights()
    {
        var data = Binary(500, _ =>
            Enumerable.Range(0, 50).Select(_ => Normal).ToArray() is var x ? (x, (2 * x[0]) - x[1] + x[2] - 1) : default);
        var light = data with { Weights = [.. data.Labels.Select(_ => 0.1f)] };

        Fits.Close(
            data.Scores(Quietly(new SnvrgBinaryTrainer.Options(), data)),
            data.Scores(Quietly(new SnvrgBinaryTrainer.Options(), light)),
            0.01);
    }

    [Theory]
    [InlineData(3600)]
    [InlineData(200)]
    public void A_timestamp_too_coarse_for_single_precision_gets_a_warning(int seconds)
    {
        var data = Regression(2000, _ =>
            (float)(1.7e9 + (seconds * Uniform)) is var t ? ([Normal, t], (float)((t - 1.7e9) / 36) + (0.5f * Normal)) : default);
        Assert.Contains(new SnvrgRegressionTrainer.Options().Fit(data).Warnings, warning =>
            warning.Contains("slot 1") && warning.Contains("Centre that feature"));
    }

    [Fact]
    public void A_label_with_one_key_value_gives_a_model()
    {
        var data = Examples.Draw(LearningTask.Multiclass, 20) with { Labels = new float[20], Classes = 1 };
        Assert.All(data.Scores(new SnvrgMulticlassTrainer.Options().Fit(data).Model), probability => Assert.Equal(1, probability));
    }

    [Fact]
    public void Labels_that_the_key_has_never_seen_are_named_as_the_cause()
    {
        var ml = new MLContext(0);
        IDataView Rows(params string[] labels) => ml.Data.LoadFromEnumerable(labels.Select(label => new Named { Label = label }));
        var unseen = ml.Transforms.Conversion.MapValueToKey("Label").Fit(Rows("cat", "dog")).Transform(Rows("Cat", "Dog"));

        string message = Assert.Throws<InvalidOperationException>(() => ml.MulticlassClassification.Trainers.Snvrg().Fit(unseen)).Message;

        Assert.Contains("MapValueToKey did not see", message);
        Assert.Contains("cat, dog", message);
        Assert.DoesNotContain("ReplaceMissingValues", message);
    }

    [Theory]
    [InlineData(Penalty.LogSum)]
    [InlineData(Penalty.Saturating)]
    public void The_reported_strengths_give_the_same_model_whatever_the_size_of_the_labels(Penalty penalty)
    {
        var data = Regression(100, _ => (Normal, Normal) is var (x, z) ? ([x, z, Normal], 3000 * (x + (0.3f * z) + Normal)) : default);
        var first = new SnvrgRegressionTrainer.Options { Penalty = penalty, Tolerance = 1e-5f }.Fit(data);

        var given = new SnvrgRegressionTrainer.Options
        {
            Penalty = penalty,
            Tolerance = 1e-5f,
            PenaltyStrength = (float)first.Report.PenaltyStrength,
            L2Regularization = (float)first.Report.L2Regularization,
            ScaleStrengths = true,
        };

        Fits.Close(data.Scores(first.Model), data.Scores(given.Fit(data).Model), 1);
    }

    [Fact]
    public void A_class_of_three_rows_does_not_veto_the_bounded_loss()
    {
        for (int seed = 0; seed < 8; seed++)
        {
            var data = Examples.Draw(LearningTask.Multiclass, 600, seed: seed) with { Classes = 4 };
            data = data with
            {
                Features = [.. data.Features.Select((x, i) => i == 0 ? [x[0], x[1], 4, 4] : x)],
                Labels = [.. data.Labels.Select((label, i) => i < 3 ? 3 : label)],
            };
            Assert.Equal(
                "GeneralizedCrossEntropy",
                new SnvrgMulticlassTrainer.Options { Loss = MulticlassLoss.GeneralizedCrossEntropy, L2Regularization = 2e-3f }
                    .Fit(data).Report.Loss);
        }
    }

    [Fact]
    public void Balancing_weighs_the_validation_set_by_the_counts_of_the_training_set()
    {
        Examples train = Binary(400, _ => Normal is var x ? ([x], x - 2) : default),
            validation = Binary(400, _ => Normal is var x ? ([x], x) : default);
        float positives = train.Labels.Sum();
        var weighted = validation with
        {
            Weights = [.. validation.Labels.Select(label => 1 / (label > 0 ? positives : train.Count - positives))],
        };

        var run = new SnvrgBinaryTrainer.Options { Loss = BinaryLoss.Logistic, BalanceClasses = true, ValidationSet = validation.View() }
            .Fit(train);

        var lastStage = run.Report.Epochs.Where(epoch => epoch.Stage == run.Report.Epochs[^1].Stage);
        Assert.True(lastStage.Count() < run.Report.Epochs.Count(epoch => epoch.ValidationLoss is not null));
        Assert.Equal(
            PlainObjective.Loss("Logistic", weighted, run.Model.Parameters()), lastStage.Min(epoch => epoch.ValidationLoss).Value, 1e-5);
    }
}
