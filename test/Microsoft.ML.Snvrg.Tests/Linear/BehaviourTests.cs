using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Tests.Linear;

public class BehaviourTests
{
    public static TheoryData<string> Losses => [.. PlainObjective.Losses];

    [Theory, MemberData(nameof(Losses))]
    public void Whole_weights_are_repeated_rows_and_a_zero_weight_is_no_row(string loss)
    {
        var data = Noisy(loss);
        int[] copies = [.. data.Labels.Select((_, i) => i % 4)];

        var weighted = Defaults(loss).Fit(data with { Weights = [.. copies.Select(count => (float)count)] });
        var repeated = Defaults(loss).Fit(data.Pick(copies.SelectMany((count, i) => Enumerable.Repeat(i, count))));

        Fits.Close(data.Scores(repeated.Model), data.Scores(weighted.Model), 0.01);
    }

    [Theory, MemberData(nameof(Losses))]
    public void Neither_units_nor_offsets_nor_storage_change_the_default_model(string loss)
    {
        var data = Noisy(loss).Map(x => [x[0], x[1], x[2] > 1 ? 1 : 0, x[3], .. new float[12]]);
        var changed = data.Map(x => [(1e4f * x[0]) + 3e5f, -1e-5f * x[1], x[2] + 40, x[3] - 7, .. x[4..]]);
        float[] expected = data.Scores(Defaults(loss).Fit(data).Model);

        Fits.Close(expected, changed.Scores(Defaults(loss).Fit(changed).Model), 0.01);
        Assert.Equal(expected, data.Scores(Defaults(loss).Fit(data with { Sparse = true }).Model));
    }

    [Theory, MemberData(nameof(Losses))]
    public void The_reported_strengths_give_the_same_model_again(string loss)
    {
        var (data, given) = (Noisy(loss), Defaults(loss));
        var first = Defaults(loss).Fit(data);
        (given.L2Regularization, given.PenaltyStrength, given.ScaleStrengths) =
            ((float)first.Report.L2Regularization, (float?)first.Report.PenaltyStrength, true);

        Fits.Close(data.Scores(first.Model), data.Scores(given.Fit(data).Model), 0.01);
        Assert.Equal(2, first.Report.Schedule.Levels);
    }

    [Theory, MemberData(nameof(Losses))]
    public void A_warm_start_needs_fewer_passes(string loss)
    {
        var (data, warm) = (Noisy(loss), Defaults(loss));
        var cold = Defaults(loss).Fit(data);
        object model = ((IPredictionTransformer<object>)cold.Model).Model;
        warm.GetType()
            .GetProperty("InitialModel")
            .SetValue(warm, model is Calibrators.CalibratedModelParametersBase calibrated ? calibrated.SubModel : model);

        var again = warm.Fit(data);

        Assert.InRange(again.Report.Passes, 1, 0.75 * cold.Report.Passes);
        Assert.Equal(data.Error(cold.Model), data.Error(again.Model), 0.01);
        Assert.Contains("starting model has 4 features", Assert.Throws<ArgumentException>(() => warm.Fit(data.Map(x => x[..3]))).Message);
    }

    [Fact]
    public void The_units_of_a_regression_label_scale_the_model_and_nothing_else()
    {
        var data = Noisy("Huber");
        var rescaled = data with { Labels = [.. data.Labels.Select(label => (1e6f * label) + 5e6f)] };
        foreach (var penalty in Enum.GetValues<Penalty>())
        {
            float[] Scores(Examples rows) => rows.Scores(new SnvrgRegressionTrainer.Options { Penalty = penalty }.Fit(rows).Model);
            Fits.Close(Scores(data), Scores(rescaled).Select(score => (score - 5e6f) / 1e6f), 1e-3);
        }
    }

    [Fact]
    public void Running_out_of_passes_is_a_warning_and_not_convergence()
    {
        var run = new SnvrgBinaryTrainer.Options { MaximumNumberOfPasses = 10, Tolerance = 1e-7f }.Fit(Noisy("Sigmoid"));

        Assert.Equal(StopReason.PassLimit, run.Report.StopReason);
        Assert.InRange(run.Report.Passes, 3, 10);
        Assert.Contains("ran out of passes", Assert.Single(run.Warnings));
    }

    [Fact]
    public void An_epoch_that_makes_things_worse_is_undone()
    {
        var run = new SnvrgBinaryTrainer.Options
        {
            Loss =
            BinaryLoss.Logistic,
            L2Regularization = 0.01f,
            Schedule = new Schedule(2),
            MaximumNumberOfPasses = 60
        }.Fit(Noisy("Logistic"));

        Assert.Contains(run.Report.Epochs, epoch => epoch.Undone);
        Assert.All(run.Report.Epochs.Zip(run.Report.Epochs.Skip(1)), pair =>
            Assert.InRange(pair.Second.Objective, 0, pair.First.Objective + 1e-7));
    }

    [Fact]
    public void A_validation_set_stops_the_run_early_and_picks_the_model()
    {
        Examples train = Examples.Draw(LearningTask.Binary, 80, width: 60, noise: 2),
            validation = Examples.Draw(LearningTask.Binary, 400, width: 60, noise: 2, seed: 1);

        var run = new SnvrgBinaryTrainer.Options
        {
            Loss =
            BinaryLoss.Logistic,
            Penalty = Penalty.None,
            L2Regularization = 0,
            ValidationSet = validation.View()
        }.Fit(train);

        Assert.Equal(StopReason.EarlyStopping, run.Report.StopReason);
        Assert.Equal(
            run.Report.Epochs.Min(epoch => epoch.ValidationLoss).Value,
            PlainObjective.Loss("Logistic", validation, run.Model.Parameters()),
            1e-5);
    }

    [Fact]
    public void Balancing_the_classes_is_weighting_each_by_its_rarity()
    {
        var data = Unbalanced(share: 1.5f);
        float positives = data.Labels.Sum();
        var weighted = data with
        {
            Weights = [.. data.Labels.Select(label => data.Count / 2f / (label > 0 ? positives : data.Count - positives))],
        };

        Fits.Close(
            data.Scores(new SnvrgBinaryTrainer.Options { Tolerance = 1e-6f }.Fit(weighted).Model),
            data.Scores(new SnvrgBinaryTrainer.Options { Tolerance = 1e-6f, BalanceClasses = true }.Fit(data).Model),
            0.01);
    }

    [Fact]
    public void The_sigmoid_loss_never_ends_as_a_constant_classifier()
    {
        var data = Unbalanced(share: 2);
        static int Positives(Examples data, Run<ITransformer> run) =>
            run.Model.Transform(data.View()).GetColumn<bool>("PredictedLabel").Count(positive => positive);

        var (usual, trapped) = (new SnvrgBinaryTrainer.Options { Loss = BinaryLoss.Sigmoid }
            .Fit(data), new SnvrgBinaryTrainer.Options { Loss = BinaryLoss.Sigmoid, L2Regularization = 0.005f }.Fit(data));

        Assert.Empty(usual.Warnings);
        Assert.InRange(Positives(data, usual), 0.7 * data.Labels.Sum(), 1.3 * data.Labels.Sum());
        Assert.Contains("convex loss", Assert.Single(trapped.Warnings));
        Assert.True(Positives(data, trapped) > 0);
    }

    [Theory]
    [InlineData(Penalty.Mcp)]
    [InlineData(Penalty.Scad)]
    public void Nonconvex_penalties_recover_a_planted_support_with_less_error_than_L1(Penalty penalty)
    {
        var (data, truth) = Planted.Value;
        (int[] Support, double Error) Judge(ITransformer model) => model.Parameters()[0][..^1] is var w
            ? (
                [.. Enumerable.Range(0, w.Length).Where(j => w[j] != 0)],
                Math.Sqrt(w.Zip(truth, (ours, theirs) => Math.Pow(ours - theirs, 2)).Sum()))
            : default;

        var (nonconvex, lasso) =
            (Judge(new SnvrgRegressionTrainer.Options { Penalty = penalty }.Fit(data).Model), Judge(PlantedLasso.Value));

        Assert.Equal(Enumerable.Range(0, 20).Select(k => 250 * k), nonconvex.Support);
        Assert.InRange(nonconvex.Error, 0, lasso.Error / 2);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_path_runs_from_no_feature_to_many_and_picks_the_two_that_matter(bool validated)
    {
        var ml = new MLContext(0);
        IDataView Draw(LearningTask task, int seed) => Examples.Draw(task, 500, width: 30, noise: 1, seed).View();
        IDataView HeldOut(LearningTask task) => validated ? Draw(task, 1) : null;
        void Check<T>(PenaltyPath<T> path)
        {
            Assert.Equal(0, path.Points[0].FeaturesUsed);
            Assert.InRange(path.Points[^1].FeaturesUsed, 10, 30);
            Assert.InRange(path.Best.FeaturesUsed, 2, validated ? 8 : 2);
            Assert.Equal(
                path.Points.Select(point => point.PenaltyStrength).OrderDescending(), path.Points.Select(point => point.PenaltyStrength));
        }

        Check(
            ml.Regression.Trainers.Snvrg(penalty: Penalty.Mcp).FitPath(Draw(LearningTask.Regression, 0), HeldOut(LearningTask.Regression)));
        Check(ml.BinaryClassification.Trainers.Snvrg(penalty: Penalty.Scad).FitPath(
            Draw(LearningTask.Binary, 0), HeldOut(LearningTask.Binary)));
        Check(ml.MulticlassClassification.Trainers.Snvrg(penalty: Penalty.Mcp).FitPath(
            Draw(LearningTask.Multiclass, 0), HeldOut(LearningTask.Multiclass)));
        Assert.Throws<InvalidOperationException>(() => ml.Regression.Trainers.Snvrg().FitPath(Draw(LearningTask.Regression, 0)));
    }

    [Fact]
    public void Wide_correlated_columns_converge_under_the_low_rank_preconditioner()
    {
        var random = new Random(1);
        var data = Examples.Draw(LearningTask.Regression, 300, width: 5).Map(x =>
            [.. Enumerable.Range(0, 2500).Select(j => x[j % 5] + (0.3f * Examples.Normal(random)))]);

        var run = new SnvrgRegressionTrainer.Options { Loss = RegressionLoss.Squared, MaximumNumberOfPasses = 200 }.Fit(data);

        Assert.Equal(StopReason.Converged, run.Report.StopReason);
    }

    private static Lazy<(Examples Data, float[] Truth)> Planted { get; } = new(() =>
    {
        var random = new Random(1);
        float[] truth =
            [.. Enumerable.Range(0, 5000).Select(j => j % 250 == 0 ? (j % 500 == 0 ? 1 : -1) * (0.5f + random.NextSingle()) : 0)];
        var data = Examples.Draw(LearningTask.Regression, 2000, truth.Length);
        return (data with
        {
            Labels =
            [.. data.Features.Select(x => x.Zip(truth, (value, weight) => value * weight).Sum() + Examples.Normal(random))]
        }, truth);
    });

    private static Lazy<ITransformer> PlantedLasso { get; } = new(() =>
        new SnvrgRegressionTrainer.Options { Penalty = Penalty.L1 }.Fit(Planted.Value.Data).Model);

    private static Examples Noisy(string loss) => Examples.Draw(PlainObjective.OptionsFor(loss).Task, 400, noise: 1.5f);

    private static Examples Unbalanced(float share) =>
        Examples.Draw(LearningTask.Regression, 3000, noise: 0.5f) is var data
            ? data with { Task = LearningTask.Binary, Labels = [.. data.Labels.Select(score => score > 2.3f * share ? 1f : 0)] }
            : null;

    private static SnvrgLinearOptions Defaults(string loss)
    {
        var options = PlainObjective.OptionsFor(loss).Options;
        options.Tolerance = 1e-6f;
        (options as SnvrgRegressionTrainer.Options)?.ResidualScale = null;
        return options;
    }
}
