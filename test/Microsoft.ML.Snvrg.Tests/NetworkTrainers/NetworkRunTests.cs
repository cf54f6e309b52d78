using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Tests.Networks;

namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

public class NetworkRunTests
{
    private static readonly ToyRow[] Train = Toy.Quadrants(3000);
    private static readonly Network Small = Network.Mlp(16);

    [Theory]
    [InlineData(2, 1)]
    [InlineData(7, 3)]
    [InlineData(100, 1)]
    [InlineData(3000, 4)]
    public void The_budget_is_respected_and_nearly_spent(int rows, int passes) =>
        Assert.InRange(Toy.Fit(Toy.Options("regression", Small, passes), Train[..rows]).Report.Passes, 0.6 * passes, passes);

    [Fact]
    public void Reports_come_once_a_pass_or_less_often_on_tiny_data()
    {
        List<EpochReport> seen = [];
        var report = Toy.Fit(
            new SnvrgNetworkTrainer.Options { Network = Small, MaximumNumberOfPasses = 6, Progress = new Watcher(seen.Add) }, Train).Report;
        Assert.Equal(report.Epochs, seen);
        Assert.Equal([1, 2, 3, 4, 5, 6], seen.Select(epoch => Math.Round(epoch.Passes)));
        Assert.Equal((1, report.Objective), (seen[^1].Completion, seen[^1].Objective));
        Assert.True(seen[^1].Objective < seen[0].Objective / 2 && seen[^1].StepSize < seen[0].StepSize / 100);
        Assert.InRange(Toy.Fit(Toy.Options("multiclass", Small, 500), Train[..20]).Report.Epochs.Count, 2, 10);
    }

    [Fact]
    public void The_papers_recipe_is_its_settings_and_each_can_be_overridden()
    {
        var plain = Recipe.Choose(
            new SnvrgNetworkTrainer.Options { Recipe = NetworkRecipe.Paper, MaximumNumberOfPasses = 45 }.Given,
            rows: 3000,
            parameters: 100);
        Assert.Equal(
            new Recipe(plain.Schedule, 45, StepRule.Sgd, 0.999f, 0.01, StepDecay.Tenfold, Damping: 1, WeightDecay: 0, Shuffles: false),
            plain);
        Assert.Equal(Schedule.Geometric(512, 8).ToString(), plain.Schedule.ToString());

        var options = new SnvrgNetworkTrainer.Options
        {
            Recipe = NetworkRecipe.Paper,
            MaximumNumberOfPasses = 3,
            Schedule = new Schedule(64),
            StepRule = StepRule.Adam,
            StepSize = 0.5f,
            StepDecay = StepDecay.None,
            Damping = 0.25f,
            WeightDecay = 2,
        };
        Assert.Equal(
            new Recipe(options.Schedule, 3, StepRule.Adam, 0.999f, 0.5, StepDecay.None, 0.25f, 2, Shuffles: false),
            Recipe.Choose(options.Given, rows: 3000, parameters: 100));
    }

    [Fact]
    public void The_papers_step_falls_tenfold_every_twenty_passes_with_both_points_counted()
    {
        // An epoch of (512, 8) costs 2,304 evaluations, which is one pass over these rows.
        var report = Toy.Fit(
            new SnvrgNetworkTrainer.Options { Network = Small, Recipe = NetworkRecipe.Paper, MaximumNumberOfPasses = 42 },
            Train[..2304]).Report;
        Assert.Equal(Enumerable.Range(1, 42).Select(pass => (double)pass), report.Epochs.Select(epoch => epoch.Passes));
        Assert.All(report.Epochs, epoch =>
            Assert.Equal(epoch.Passes <= 20 ? 1e-2 : epoch.Passes <= 40 ? 1e-3 : 1e-4, epoch.StepSize, 1e-12));
    }

    [Theory]
    [InlineData(StepRule.Sgd)]
    [InlineData(StepRule.Momentum)]
    [InlineData(StepRule.Adam)]
    [InlineData(StepRule.AdamW)]
    public void Whole_batches_follow_the_textbook_rule(StepRule rule)
    {
        const double Step = 0.03125, Decay = 0.25;
        var problem = new RandomProblem(seed: 4, rows: 12, Network.Input().Dense(5).Tanh(), LearningTask.Binary);
        var start = new NetworkModel(problem.Task, problem.Architecture, problem.DrawPoint(), Scaling.None(problem.Width));
        ToyRow[] rows = [.. problem.Features.Select((features, i) =>
            problem.Read(i, new float[problem.Width]) is var (label, weight)
                ? new ToyRow { Features = features, Flag = label > 0, Weight = weight }
                : null)];
        var options = new SnvrgNetworkBinaryTrainer.Options
        {
            InitialModel = new NetworkModelParameters(start),
            Recipe = NetworkRecipe.Paper,
            ExampleWeightColumnName = "Weight",
            Schedule = new Schedule(Schedule.AllRows),
            MaximumNumberOfPasses = 6,
            StepRule = rule,
            StepSize = (float)Step,
            StepDecay = StepDecay.None,
            WeightDecay = (float)Decay,
        };

        double[] x = [.. start.Parameters.ToArray().Select(value => (double)value)], m = new double[x.Length], s = new double[x.Length];
        for (int t = 1; t <= 6; t++)
        {
            double[] gradient = new ReferenceNetwork(problem.Architecture, problem.Task).Evaluate(x, problem, Batch.Whole(12)).Gradient;
            for (int j = 0; j < x.Length; j++)
            {
                double g = (gradient[j] / rows.Average(row => row.Weight)) + (rule == StepRule.AdamW ? 0 : Decay * x[j]);
                (m[j], s[j]) = ((0.9 * m[j]) + g, (0.999 * s[j]) + (0.001 * g * g));
                double adam = 0.1 * m[j] / (1 - Math.Pow(0.9, t)) / (Math.Sqrt(s[j] / (1 - Math.Pow(0.999, t))) + 1e-8);
                x[j] -= Step * rule switch
                {
                    StepRule.Sgd =>
                    g,
                    StepRule.Momentum => m[j],
                    StepRule.Adam => adam,
                    _ => adam + (Decay * x[j])
                };
            }
        }

        Assert.All(Toy.Fit(options, rows).Model.BuiltIn.Parameters.ToArray().Zip(x), pair => Assert.Equal(pair.Second, pair.First, 1e-4));
    }

    [Fact]
    public void Early_stopping_returns_the_best_model()
    {
        var ml = new MLContext(1);
        TrainingReport report = null;
        var options = new SnvrgNetworkTrainer.Options
        {
            LabelColumnName = "Key",
            Network = Network.Mlp(),
            WeightDecay = 0,
            EarlyStoppingPatience = 3,
            MaximumNumberOfPasses = 2000,
            OnCompleted = made => report = made,
        };
        var heldOut = ml.View(Toy.Noise(300, seed: 2));
        var model = ml.MulticlassClassification.Trainers.SnvrgNetwork(options).Fit(ml.View(Toy.Noise(100, seed: 1)), heldOut);

        var (best, metrics) =
            (report.Epochs.MinBy(epoch => epoch.ValidationLoss), ml.MulticlassClassification.Evaluate(model.Transform(heldOut), "Key"));
        Assert.Equal(StopReason.EarlyStopping, report.StopReason);
        Assert.Equal(3, report.Epochs.Count(epoch => epoch.Stage == report.Epochs[^1].Stage && epoch.Passes > best.Passes));
        Assert.Equal(best.Objective, report.Objective);
        Assert.InRange(report.Passes, 1, 300);

        // The labels are noise, so calibration takes that model most of the way back to a guess among four classes.
        Assert.Equal(report.LeftOutLoss.Value, metrics.LogLoss, 1e-4);
        Assert.InRange(metrics.LogLoss, Math.Log(4) - 0.02, Math.Min(best.ValidationLoss.Value, Math.Log(4) + 0.1));
    }

    [Theory]
    [InlineData(2)]
    [InlineData(40_000)]
    public void The_time_limit_ends_a_run_however_long_its_epochs(int loopLength)
    {
        var options = new SnvrgNetworkTrainer.Options
        {
            Network = Small,
            Schedule = new Schedule(64, [loopLength, loopLength], [8, 8]),
            StepDecay = StepDecay.None,
            MaximumNumberOfPasses = int.MaxValue,
            TimeLimitInSeconds = 0.2,
        };
        var fitted = Toy.Fit(options, Train);
        Assert.Equal(StopReason.TimeLimit, fitted.Report.StopReason);
        Assert.All(fitted.Scores(Train), score => Assert.InRange(score, 0, 1));
    }

    [Fact]
    public void Divergence_is_undone_with_a_shorter_step()
    {
        // Unscaled features this large make the default SGD step thousands of times too long.
        ToyRow[] rows =
            [.. Train.Select(row => row with { Number = row.Features[0] - row.Features[1] }).ToArray().Map((value, _) => 500 * value)];
        var fitted = Toy.Fit(
            new SnvrgNetworkRegressionTrainer.Options { Network = Network.Input(), ScaleInputs = false, StepRule = StepRule.Sgd }, rows);
        Assert.Contains(fitted.Report.Epochs, epoch => epoch.Undone);
        Assert.All(fitted.Report.Epochs, epoch => Assert.True(double.IsFinite(epoch.Objective)));
        Assert.InRange(fitted.Error(rows), 0, 0.01);
    }

    [Theory]
    [InlineData(StepRule.Sgd, 1)]
    [InlineData(StepRule.Sgd, 50)]
    [InlineData(StepRule.AdamW, 50)]
    public void A_given_step_that_diverges_is_an_error_that_says_so(StepRule rule, int passes)
    {
        var options = new SnvrgNetworkRegressionTrainer.Options
        {
            Network = Small,
            StepRule = rule,
            StepSize = 1000,
            MaximumNumberOfPasses = passes,
        };
        Assert.Contains("StepSize of 1000", Assert.Throws<InvalidOperationException>(() => Toy.Fit(options, Train[..100])).Message);
    }

    [Fact]
    public void Features_that_overflow_the_network_are_an_error_that_names_the_column()
    {
        var options = new SnvrgNetworkTrainer.Options { ScaleInputs = false };
        Assert.Contains(
            "'Features'",
            Assert.Throws<InvalidOperationException>(() => Toy.Fit(options, Train.Map((value, _) => MathF.Sign(value) * 3e38f))).Message);
    }

    [Theory]
    [InlineData(13)]
    [InlineData(64)]
    [InlineData(1000)]
    public void Reshuffling_takes_every_row_in_each_sweep_and_no_row_twice_in_a_batch(int count)
    {
        var (schedule, recorder) = (new Schedule(5, [2, 3], [4, 2]), new Recorder(count));
        var shuffled = new ShuffledOracle<object>(recorder, schedule, seed: 7);
        for (int epoch = 0; epoch < count; epoch++)
        {
            shuffled.Seek(epoch);
            new Epoch<object>(shuffled).Run(new object(), schedule, recorder, (ulong)epoch);
        }

        int[] taken = [.. recorder.Batches.SelectMany(batch => batch)];
        Assert.All(recorder.Batches, batch => Assert.Distinct(batch));
        Assert.Equal(Enumerable.Range(0, count), taken[..count].Order());
        Assert.NotEqual(taken[..count], taken[count..(2 * count)]);

        // Only the batch that spans two sweeps repeats rows.
        Assert.All(taken.Chunk(count), sweep => Assert.InRange(sweep.Distinct().Count(), count - 4, count));
    }

    private sealed class Recorder(int count) : IGradientOracle<object>, IStepRule<object>
    {
        public List<int[]> Batches { get; } = [];

        public int Count => count;

        public object NewVector() => new();

        public void Gradient(in Batch batch, object x, object estimate) => Batches.Add(batch.Rows.ToArray());

        public void Correct(in Batch batch, object x, object reference, object coarse, float damping, object estimate) =>
            Gradient(batch, x, estimate);

        public void Copy(object source, object destination)
        {
        }

        public void Step(object x, object estimate)
        {
        }
    }
}
