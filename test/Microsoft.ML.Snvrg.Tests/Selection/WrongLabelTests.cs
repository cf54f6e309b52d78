using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Tests.Clusters;
using Microsoft.ML.Snvrg.Tests.EveryTrainer;

namespace Microsoft.ML.Snvrg.Tests.Selection;

/// <summary>Mistakes such as people make are allowed for and listed, and nothing else is called a mistake.</summary>
public class WrongLabelTests
{
    private const double Rate = 0.3;

    private readonly Random _random = new(1);

    public static TheoryData<string> Classifiers =>
        [.. Subject.Names.Where(name => !name.EndsWith("regression", StringComparison.Ordinal))];

    private float Normal => Examples.Normal(_random);

    [Theory, MemberData(nameof(Classifiers))]
    public void A_class_that_is_mistaken_for_another_is_named_listed_and_ignored(string name)
    {
        var subject = new Subject(name);
        Examples right = Blobs(subject.Task, 2000), test = Blobs(subject.Task, 2000), wrong = Confuse(right);
        long[] changed = [.. Enumerable.Range(0, right.Count).Where(i => right.Labels[i] != wrong.Labels[i])];

        var run = subject.Fit(wrong, TrueClasses);

        var (report, worst) = (run.Report, run.Report.LabelMistakes[0]);
        Assert.Equal((1, 0), (worst.TrueClass, worst.GivenClass));
        Assert.Equal(Rate, worst.Share, 0.08);
        Assert.Equal(1, report.LabelNoise.Value * right.Count / changed.Length, 0.25);
        Assert.InRange(report.SuspectRows.Intersect(changed).Count(), 0.85 * Math.Max(changed.Length, report.SuspectRows.Count), 2000);
        Assert.InRange(
            report.SuspectRows.Zip(report.ProposedLabels).Average(row => right.Labels[row.First] == row.Second ? 1 : 0), 0.85, 1);
        Assert.InRange(test.Loss(run.Model), 0, 0.12);
        Assert.Empty(run.Warnings);
    }

    [Theory]
    [InlineData("linear binary")]
    [InlineData("network binary")]
    public void An_outcome_that_is_left_to_chance_in_one_region_is_no_mistake(string name)
    {
        var rows = Examples.Of(LearningTask.Binary, 1500, _ =>
            (Normal, _random.Next(4)) is var (x, kind) ? ([x, kind], kind is 1 or 2 && _random.NextDouble() < 0.7 ? 1 : 0) : default);

        var report = new Subject(name).Fit(rows).Report;

        Assert.Equal(0, report.LabelNoise);
        Assert.Empty(report.SuspectRows);
    }

    [Theory, MemberData(nameof(Classifiers))]
    public void By_default_each_class_gets_the_share_of_the_probability_that_it_has_of_the_labels(string name)
    {
        var subject = new Subject(name);
        var wrong = Confuse(Blobs(subject.Task, 2000));

        var run = subject.Fit(wrong);

        Assert.InRange(run.Report.LabelNoise.Value, 0.05, 0.2);
        Assert.Equal(1, wrong.Probabilities(run.Model).Sum(row => row[1]) / wrong.Labels.Count(label => label == 1), 0.05);
    }

    [Theory]
    [InlineData("linear binary")]
    [InlineData("network binary")]
    public void A_rare_event_that_is_hard_to_foresee_is_no_mistake(string name)
    {
        var loans = Examples.Of(LearningTask.Binary, 3000, _ =>
            Normal is var risk ? ([risk, Normal], _random.NextDouble() < 1 / (1 + Math.Exp(3.3 - risk)) ? 1 : 0) : default);

        var report = new Subject(name).Fit(loans).Report;

        Assert.Equal((0, 0, 0), (report.LabelNoise, report.SuspectRows.Count, report.LabelMistakes.Count));
    }

    [Fact]
    public void An_island_that_a_line_cannot_fit_is_no_mistake_and_as_many_scattered_rows_are()
    {
        Examples Draw(Func<float, float, bool> isOdd) => Examples.Of(LearningTask.Binary, 4000, _ =>
            (_random.NextSingle(), _random.NextSingle()) is var (x, y) ? ([x, y], x > 0.5 && !isOdd(x, y) ? 1 : 0) : default);
        var subject = new Subject("linear binary");

        var island = subject.Fit(Draw((x, y) => x > 0.6 && Math.Abs(y - 0.5) < 0.1)).Report;
        var scattered = subject.Fit(Draw((_, _) => _random.NextDouble() < 0.16)).Report;

        Assert.Equal((0, 0), (island.LabelNoise, island.SuspectRows.Count));
        Assert.Equal(0.08, scattered.LabelNoise.Value, 0.02);
    }

    [Fact]
    public void A_named_loss_still_gets_a_list()
    {
        Examples right = Blobs(LearningTask.Binary, 2000), wrong = Confuse(right);

        var report = new Subject("linear binary")
            .Fit(wrong, options => ((SnvrgBinaryTrainer.Options)options).Loss = BinaryLoss.Logistic).Report;

        Assert.Null(report.LabelNoise);
        Assert.InRange(
            report.SuspectRows.Count(row => right.Labels[row] != wrong.Labels[row]), 0.85 * Math.Max(300, report.SuspectRows.Count), 2000);
    }

    [Fact]
    public void A_long_tail_of_residuals_is_no_mistake()
    {
        var rows = Examples.Of(LearningTask.Regression, 2000, _ => Normal is var x ? ([x], x + MathF.Exp(Normal)) : default);

        var run = new Subject("linear regression").Fit(rows, options =>
            ((SnvrgRegressionTrainer.Options)options).Loss = RegressionLoss.Huber);

        Assert.Empty(run.Report.SuspectRows);
    }

    [Theory]
    [InlineData("linear multiclass")]
    [InlineData("network multiclass")]
    public void Ranks_agree_on_the_mistakes(string name)
    {
        var wrong = Confuse(Blobs(LearningTask.Multiclass, 2000));

        var reports = new TrainingReport[2];
        ThreadCluster.Run(2, cluster =>
        {
            var half = wrong.Pick(Enumerable.Range(1000 * cluster.Rank, 1000));
            reports[cluster.Rank] = new Subject(name).Fit(half, options => options.Cluster = cluster).Report;
            return new Outcome();
        });

        Assert.Equal(reports[0].LabelNoise, reports[1].LabelNoise);
        Assert.Equal(Rate / 3, reports[0].LabelNoise.Value, 0.025);
    }

    private static void TrueClasses(SnvrgOptions options) => options.GetType().GetProperty("Calibrate").SetValue(options, false);

    /// <summary>Equally common classes, which hardly overlap.</summary>
    private Examples Blobs(LearningTask task, int count) =>
        Examples.Of(task, count, i => i % (task == LearningTask.Binary ? 2 : 3) is var label
        ? ([Normal + (label == 1 ? 4.5f : 0), Normal + (label == 2 ? 4.5f : 0), Normal], label)
        : default);

    private Examples Confuse(Examples rows) =>
        rows with { Labels = [.. rows.Labels.Select(label => label == 1 && _random.NextDouble() < Rate ? 0 : label)] };
}
