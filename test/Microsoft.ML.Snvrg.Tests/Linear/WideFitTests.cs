namespace Microsoft.ML.Snvrg.Tests.Linear;

/// <summary>Fits that take sparse steps, or run on working sets.</summary>
public class WideFitTests
{
    public static TheoryData<string, Penalty> Cases => new()
    {
        { "Logistic", Penalty.Saturating }, { "Softmax", Penalty.Saturating }, { "Squared", Penalty.None },
        { "Logistic", Penalty.L1 }, { "Softmax", Penalty.Mcp }, { "Squared", Penalty.Scad },
    };

    [Theory]
    [InlineData("Squared", Penalty.L1)]
    [InlineData("Squared", Penalty.Mcp)]
    [InlineData("Logistic", Penalty.L1)]
    [InlineData("Softmax", Penalty.L1)]
    public void A_sparse_model_is_stationary_in_every_column_and_not_only_in_its_working_set(string loss, Penalty penalty)
    {
        var (task, options) = PlainObjective.OptionsFor(loss);
        var data = WideRows.WithHiddenColumn(task);
        (options.Penalty, options.PenaltyStrength, options.L2Regularization, options.Tolerance) = (penalty, 0.04f, 1e-4f, 1e-5f);

        double[][] model = options.Fit(data).Model.Parameters();

        Assert.Contains(model, weights => weights[1] != 0);
        foreach (var (output, index) in model.SelectMany((w, output) => w.Select((_, index) => (output, index))).Where(at =>
            at.output == model.Length - 1))
            Assert.All([1e-7, -1e-7], step => Assert.InRange(
                PlainObjective.Slope(at => PlainObjective.Value(loss, options, data, at), model, output, index, step), -1e-4, 1));
    }

    [Theory, MemberData(nameof(Cases))]
    public void The_model_does_not_depend_on_the_threads(string loss, Penalty penalty) =>
        Assert.Equal(
            Fit(loss, penalty, options => options.NumberOfThreads = 1).Model.Parameters(),
            Fit(loss, penalty, options => options.NumberOfThreads = 5).Model.Parameters());

    [Theory, MemberData(nameof(Cases))]
    public void A_run_that_breaks_off_again_and_again_ends_with_the_same_model(string loss, Penalty penalty)
    {
        using var file = new ScratchFile();
        var unbroken = Fit(loss, penalty, _ => { });
        int reportsPerTry = Math.Max(3, unbroken.Report.Epochs.Count / 7);
        Run<ITransformer> resumed = null;
        int breaks = 0;
        for (; resumed is null; breaks++)
        {
            int reports = 0;
            var watcher = new Watcher(_ => reports = reports == reportsPerTry ? throw new TimeoutException() : reports + 1);
            var error = Record.Exception(() => resumed = Fit(loss, penalty, options =>
                (options.CheckpointPath, options.CheckpointIntervalInSeconds, options.Progress) = (file.Path, 0, watcher)));
            Assert.True(error is null or TimeoutException && breaks < 30, error?.ToString());
        }

        Assert.True(breaks > 1);
        Assert.Equal(unbroken.Model.Parameters(), resumed.Model.Parameters());
        Assert.Equal(unbroken.Report.Passes, resumed.Report.Passes);
    }

    [Theory, MemberData(nameof(Cases))]
    public void Without_a_tolerance_a_run_stops_sooner_and_close_to_the_optimum(string loss, Penalty penalty)
    {
        Run<ITransformer> Solve(bool precisely) => Fit(loss, penalty, options =>
        {
            (options.L2Regularization, options.PenaltyStrength) = (1e-3f, options.HasSparsePenalty ? 0.05f : 1e-4f);
            if (precisely)
                options.Tolerance = options.Tolerance;
        });

        var (usual, precise) = (Solve(false), Solve(true));

        Assert.Equal(StopReason.Converged, usual.Report.StopReason);
        Assert.InRange(precise.Report.Stationarity.Value, 0, 1e-5);
        bool isConvex = penalty is not (Penalty.Mcp or Penalty.Scad);
        Assert.InRange(precise.Report.Passes - usual.Report.Passes, isConvex ? 1 : -1, double.MaxValue);
        Assert.Equal(1, usual.Report.Objective / precise.Report.Objective, isConvex ? 3e-3 : 2e-2);
    }

    [Theory]
    [InlineData(Penalty.L1)]
    [InlineData(Penalty.Mcp)]
    public void A_path_resumes_to_the_same_models_and_its_best_has_the_true_columns(Penalty penalty)
    {
        using var file = new ScratchFile();
        var data = WideRows.WithHiddenColumn(Data.LearningTask.Regression);
        data = data with
        {
            Labels = [.. data.Labels.Zip(Examples.Draw(data.Task, data.Count, seed: 1).Features, (label, noise) => label + noise[0])],
        };
        double[][] Path(string checkpoint, Watcher watcher, out double[] best)
        {
            var options = new SnvrgRegressionTrainer.Options
            {
                Penalty = penalty,
                CheckpointPath = checkpoint,
                CheckpointIntervalInSeconds = 0,
                Progress = watcher,
            };
            var path = new MLContext(0).Regression.Trainers.Snvrg(options).FitPath(data.View());
            best = path.Best.Model.Parameters()[0][..^1];
            return [.. path.Points.Select(point => point.Model.Parameters()[0])];
        }

        foreach (double completion in (double[])[0.1, 0.2, 0.3])
            Assert.Throws<OperationCanceledException>(() => Path(file.Path, Watcher.FailAt(completion), out _));

        Assert.Equal(Path(null, null, out _), Path(file.Path, null, out double[] weights));
        Assert.Equal([0, 1], Enumerable.Range(0, weights.Length).Where(j => Math.Abs(weights[j]) > 0.2));
    }

    [Fact]
    public void A_path_s_model_that_ran_out_of_time_is_judged_by_its_own_loss()
    {
        var data = Examples.Draw(Data.LearningTask.Regression, 2000, width: 20);

        // Each model is a lasso and then an MCP fit, so stage 6 is a lasso.
        var stall = new Watcher(report => Thread.Sleep(report is { Stage: 6, StepSize: 0 } ? 3000 : 0));
        var options = new SnvrgRegressionTrainer.Options
        {
            Loss = RegressionLoss.Squared,
            Penalty = Penalty.Mcp,
            TimeLimitInSeconds = 3,
            Progress = stall,
            PrintWarnings = false,
        };
        var points = new MLContext(0).Regression.Trainers.Snvrg(options).FitPath(data.View()).Points;

        Assert.Equal(StopReason.TimeLimit, points[^1].StopReason);
        Assert.All(points, point =>
        {
            double logModels = Enumerable.Range(0, point.FeaturesUsed).Sum(k => Math.Log((20.0 - k) / (k + 1)));
            Assert.Equal(
                (data.Count * Math.Log(data.Error(point.Model))) + (point.FeaturesUsed * Math.Log(data.Count)) + (2 * logModels),
                point.Criterion,
                5.0);
        });
    }

    [Fact]
    public void Rows_drawn_by_importance_reach_the_same_optimum_in_fewer_passes()
    {
        var data = WideRows.LikeText(Data.LearningTask.Binary, count: 20_000, width: 150) with { Weights = null };
        data = data with { Labels = [.. data.Features.Zip(data.Labels, (x, label) => x[^1] + x[^2] + x[^3] > 0 ? label : 0)] };
        SnvrgBinaryTrainer.Options Options() =>
            new() { Loss = BinaryLoss.Logistic, Penalty = Penalty.None, PenaltyStrength = 0, L2Regularization = 1e-5f, Tolerance = 1e-5f };
        var weighed = Options().Fit(data);

        // A schedule that is given draws its rows uniformly.
        var options = Options();
        options.Schedule = weighed.Report.Schedule;
        var uniform = options.Fit(data);

        Assert.Equal(
            1,
            PlainObjective.Value("Logistic", options, data, weighed.Model.Parameters()) / PlainObjective.Value(
                "Logistic", options, data, uniform.Model.Parameters()),
            1e-4);
        Assert.InRange(weighed.Report.Passes / uniform.Report.Passes, 0, 0.6);
    }

    [Fact]
    public void Columns_of_ones_get_the_same_model_as_columns_of_twos()
    {
        var ones = WideRows.LikeText(Data.LearningTask.Binary, width: 100).Map(x => [.. x.Select(value => value > 0 ? 1f : 0)]);
        var twos = ones.Map(x => [.. x.Select(value => 2 * value)]);

        Fits.Close(
            ones.Scores(new SnvrgBinaryTrainer.Options().Fit(ones).Model),
            twos.Scores(new SnvrgBinaryTrainer.Options().Fit(twos).Model),
            1e-3);
    }

    private static Run<ITransformer> Fit(string loss, Penalty penalty, Action<SnvrgLinearOptions> change)
    {
        var (task, options) = PlainObjective.OptionsFor(loss);
        options.Penalty = penalty;
        change(options);
        return options.Fit(options.HasSparsePenalty ? WideRows.WithHiddenColumn(task) : WideRows.LikeText(task));
    }
}
