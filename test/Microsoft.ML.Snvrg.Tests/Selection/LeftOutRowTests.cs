using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Selection;
using Microsoft.ML.Snvrg.Tests.EveryTrainer;

namespace Microsoft.ML.Snvrg.Tests.Selection;

/// <summary>What is left out together, and what the left-out rows then say, for both kinds of model.</summary>
public class LeftOutRowTests
{
    private readonly Random _random = new(1);

    private float Normal => Examples.Normal(_random);

    [Theory]
    [InlineData("linear binary")]
    [InlineData("linear regression")]
    [InlineData("network binary")]
    public void Weights_and_copies_of_every_row_change_nothing(string name)
    {
        var subject = new Subject(name);
        Examples train = subject.Draw(120, width: 40, noise: 2), test = subject.Draw(2000, width: 40, noise: 2, seed: 1);
        var heavy = train with { Weights = [.. train.Labels.Select(_ => 3f)] };
        var repeated = train.Pick(Enumerable.Range(0, 3 * train.Count).Select(i => i % train.Count));

        double plain = test.Loss(subject.Fit(train).Model);

        Assert.All([heavy, repeated], rows => Assert.Equal(1, test.Loss(subject.Fit(rows).Model) / plain, 0.05));
    }

    [Theory]
    [InlineData("linear binary", false)]
    [InlineData("linear binary", true)]
    [InlineData("network binary", false)]
    [InlineData("network binary", true)]
    public void Repeats_in_a_table_of_few_distinct_rows_are_evidence(string name, bool asCounts)
    {
        // One category of 20 levels. Each has 40 rows, of which a tenth or nine tenths are true.
        float[] Level(int level) => [.. Enumerable.Range(0, 20).Select(j => j == level ? 1f : 0)];
        int Positives(int level) => level % 2 == 0 ? 4 : 36;
        var rows = Examples.Of(LearningTask.Binary, 800, i => (Level(i / 40), i % 40 < Positives(i / 40) ? 1 : 0));
        var cells = Examples.Of(LearningTask.Binary, 40, i => (Level(i / 2), i % 2)) with
        {
            Weights = [.. Enumerable.Range(0, 40).Select(i => i % 2 == 1 ? Positives(i / 2) : 40f - Positives(i / 2))],
        };

        // The best possible is 0.325, and a constant has 0.693.
        Assert.InRange(rows.Loss(new Subject(name).Fit(asCounts ? cells : rows).Model), 0.32, 0.36);
    }

    [Fact]
    public void A_few_rows_that_a_line_separates_by_luck_do_not_make_it_sure()
    {
        var random = new Random(1);
        Examples Draw(int count) => Examples.Of(LearningTask.Binary, count, _ =>
        {
            float[] x = [.. Enumerable.Range(0, 16).Select(_ => Examples.Normal(random))];
            return (x, (2 * x[0]) + x[1] + Examples.Normal(random) > 0 ? 1 : 0);
        });
        var test = Draw(2000);

        var runs = Enumerable.Range(0, 20).Select(_ => new Subject("linear binary").Fit(Draw(48))).ToArray();

        // The best possible is 0.29, and a constant has 0.69.
        Assert.InRange(runs.Average(run => test.Loss(run.Model)), 0.29, 0.55);
        Assert.InRange(runs.Min(run => run.Report.LeftOutLoss.Value), 0.15, 0.69);
    }

    [Fact]
    public void A_truth_table_that_is_repeated_is_learnt()
    {
        var xor = Examples.Of(LearningTask.Binary, 400, i => ([i % 2, i / 2 % 2], (i + (i / 2)) % 2));
        Assert.InRange(xor.Loss(new Subject("network binary").Fit(xor).Model), 0, 0.1);
    }

    [Theory]
    [InlineData("linear binary", 60)]
    [InlineData("linear binary", 3000)]
    [InlineData("linear regression", 60)]
    [InlineData("network binary", 60)]
    public void A_group_is_left_out_whole(string name, int width)
    {
        // Eight visits of each patient, which are much alike and share a label. Only the first column says anything of it.
        var subject = new Subject(name);
        Examples Visits(int patients, int seed)
        {
            var each = subject.Draw(patients, width, noise: 3, seed).Pick(Enumerable.Range(0, 8 * patients).Select(i => i % patients));
            return each.Map(x => [.. x.Select(value => value + (0.1f * Normal))]);
        }

        Examples train = Visits(80, seed: 0), test = Visits(150, seed: 1);

        var careless = subject.Fit(train);
        var grouped = subject.Fit(train with { Groups = [.. Enumerable.Range(0, train.Count).Select(i => i % 80)] });

        double OnNewRows(Run<ITransformer> run) =>
            test.Loss(run.Model) is var loss && subject.Task == LearningTask.Binary ? loss : loss * loss / 2;
        Assert.InRange(OnNewRows(careless) / careless.Report.LeftOutLoss.Value, 3, double.MaxValue);
        Assert.InRange(OnNewRows(grouped) / grouped.Report.LeftOutLoss.Value, 0.7, 1.4);
        Assert.InRange(OnNewRows(grouped) / OnNewRows(careless), 0, 0.8);
    }

    [Theory, EachTrainer]
    public void The_report_foretells_the_loss_on_new_rows(string name)
    {
        var subject = new Subject(name);

        var run = subject.Fit(subject.Draw(1000, width: 20, noise: 1.5f));

        double loss = subject.Draw(4000, width: 20, noise: 1.5f, seed: 1).Loss(run.Model);
        Assert.Equal(1, run.Report.LeftOutLoss.Value / (subject.Task == LearningTask.Regression ? loss * loss / 2 : loss), 0.2);
        Assert.Empty(run.Warnings);
    }

    [Theory, EachTrainer]
    public void A_model_of_noise_is_as_good_as_a_constant_and_says_that_it_is_no_better(string name)
    {
        var subject = new Subject(name);
        Examples Noise(int count, int seed) =>
            subject.Draw(count, width: 30, seed: seed) with { Labels = subject.Draw(count, seed: seed + 9).Labels };
        var test = Noise(2000, seed: 1);

        var run = subject.Fit(Noise(300, seed: 0));

        double constant = test.Loss(new Subject($"linear {subject.Task}").Fit(test.Map(x => new float[x.Length])).Model);
        Assert.Equal(1, test.Loss(run.Model) / constant, 0.03);
        Assert.Equal([Verdict.NoBetterThanConstant], run.Warnings);
    }

    [Fact]
    public void Many_rare_levels_with_small_effects_do_no_harm()
    {
        const int Levels = 3000, Columns = 10;
        float[] effects = [.. Enumerable.Range(0, Columns * Levels).Select(_ => 0.1f * Normal)];
        Examples Draw(int count) => Examples.Of(LearningTask.Binary, count, _ =>
        {
            float[] x = new float[effects.Length];
            int[] levels = [.. Enumerable.Range(0, Columns).Select(column => (column * Levels) + _random.Next(Levels))];
            Array.ForEach(levels, level => x[level] = 1);
            return (x, _random.NextDouble() < 1 / (1 + Math.Exp(-levels.Sum(level => effects[level]))) ? 1 : 0);
        }) with
        { Sparse = true };

        Assert.InRange(Draw(3000).Loss(new Subject("linear binary").Fit(Draw(2000)).Model), 0, 1.003 * Math.Log(2));
    }
}
