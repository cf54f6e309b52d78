using System.Collections.Concurrent;
using System.Reflection;

namespace Microsoft.ML.Snvrg.Tests.EveryTrainer;

public class InterruptionTests
{
    private const int PassesForManyReports = 120;

    private static readonly ConcurrentDictionary<string, Lazy<Run<ITransformer>>> UnbrokenRuns = [];

    [Theory, EachTrainer]
    public void A_token_or_the_context_cancels_before_another_epoch_is_reported(string name)
    {
        var subject = new Subject(name);
        foreach (bool byContext in new[] { false, true })
        {
            using var source = new CancellationTokenSource();
            var ml = new MLContext(0);
            int reports = 0;

            // AutoML cancels a trial through this internal method.
            Action cancel = byContext
                ? () => typeof(MLContext).GetMethod("CancelExecution", BindingFlags.Instance | BindingFlags.NonPublic).Invoke(ml, null)
                : source.Cancel;
            var trainer = subject.Trainer(ml, options =>
            {
                Subject.Endless(options);
                (options.CancellationToken, options.NumberOfThreads) = (source.Token, 2);
                options.Progress = new Watcher(_ => (++reports == 2 ? cancel : null)?.Invoke());
            });

            Assert.ThrowsAny<OperationCanceledException>(() => trainer.Fit(subject.Draw().View()));
            Assert.Equal(2, reports);
        }
    }

    [Theory, EachTrainer]
    public void A_time_limit_returns_the_model_so_far_and_says_so(string name)
    {
        var subject = new Subject(name);
        var data = subject.Draw();

        var run = subject.Fit(data, options =>
        {
            Subject.Endless(options);
            (options.TimeLimitInSeconds, options.Progress) = (0.2, new Watcher(_ => Thread.Sleep(50)));
        });

        Assert.Equal(StopReason.TimeLimit, run.Report.StopReason);
        Assert.Contains("time limit", Assert.Single(run.Warnings));
        Assert.All(data.Scores(run.Model), score => Assert.True(float.IsFinite(score)));
    }

    [Theory, EachTrainer]
    public void A_run_that_breaks_off_again_and_again_ends_with_the_same_model(string name)
    {
        var subject = new Subject(name);
        using var file = new ScratchFile();
        var unbroken = Unbroken(name);
        Run<ITransformer> resumed = null;
        int breaks = 0;
        for (; resumed is null; breaks++)
        {
            int reports = 0;
            var error = Record.Exception(() => resumed = FitWithCheckpoints(
                subject, file.Path, new Watcher(_ => reports = reports == 3 ? throw new TimeoutException() : reports + 1)));
            Assert.True(error is null or TimeoutException && breaks < 100, error?.ToString());
        }

        Assert.True(breaks > 2);
        Assert.Equal(subject.Draw().Scores(unbroken.Model), subject.Draw().Scores(resumed.Model));
        Assert.Equal((unbroken.Report.Passes, unbroken.Report.Epochs.Count), (resumed.Report.Passes, resumed.Report.Epochs.Count));
    }

    [Fact]
    public void Every_trainer_of_a_killed_process_resumes_to_the_same_model()
    {
        using var file = new ScratchFile();
        using (var child = ChildProcess.Start("checkpointed", file.Path))
        {
            Assert.NotNull(child.StandardOutput.ReadLine());
            child.Kill();
            child.WaitForExit();
        }

        Assert.All(Subject.Names, name =>
        {
            var subject = new Subject(name);
            int reports = 0;
            var (unbroken, resumed) = (Unbroken(name), FitWithCheckpoints(subject, file.Path + name, new Watcher(_ => reports++)));

            Assert.InRange(reports, 0, unbroken.Report.Epochs.Count - 1);
            Assert.Equal(subject.Draw().Scores(unbroken.Model), subject.Draw().Scores(resumed.Model));
        });
    }

    [Theory, EachTrainer]
    public void A_checkpoint_from_other_data_or_settings_is_refused_and_left_alone(string name)
    {
        var subject = new Subject(name);
        using var file = new ScratchFile();
        subject.Fit(subject.Draw(), options => options.CheckpointPath = file.Path);
        byte[] saved = File.ReadAllBytes(file.Path);

        Assert.Contains(
            "other data",
            Assert.Throws<InvalidOperationException>(() =>
                subject.Fit(subject.Draw(seed: 1), options => options.CheckpointPath = file.Path)).Message);
        Assert.Contains(
            "StepSize",
            Assert.Throws<InvalidOperationException>(() =>
                subject.Fit(subject.Draw(), options => (options.CheckpointPath, options.StepSize) = (file.Path, 0.1f))).Message);
        Assert.Equal(saved, File.ReadAllBytes(file.Path));
    }

    internal static Run<ITransformer> FitWithCheckpoints(Subject subject, string path, Watcher watcher = null) =>
        subject.Fit(subject.Draw(count: 300, noise: 1), options =>
        {
            (options.CheckpointPath, options.CheckpointIntervalInSeconds, options.Progress) = (path, 0, watcher);
            if (options is SnvrgLinearOptions linear)
                linear.Tolerance = 1e-5f;
            else if (Subject.OnTorch)
                (options.MaximumNumberOfPasses, options.Schedule) = (PassesForManyReports, Subject.LargeSteps);
        });

    internal static Run<ITransformer> Unbroken(string name) =>
        UnbrokenRuns.GetOrAdd(name, new Lazy<Run<ITransformer>>(() => FitWithCheckpoints(new Subject(name), path: null))).Value;

    /// <summary>Runs the six trainers at once. When each has made four reports it prints a line, and they go on.</summary>
    internal static void FitUntilKilled(string path)
    {
        using var underWay = new Barrier(Subject.Names.Length, _ => Console.WriteLine("Under way."));
        void Fit(string name)
        {
            int reports = 0;
            FitWithCheckpoints(new Subject(name), path + name, new Watcher(_ =>
            {
                if (++reports == 4)
                    underWay.SignalAndWait();
            }));

            // A failure ends the process, so the others do not wait for ever.
            Assert.InRange(reports, 4, int.MaxValue);
        }

        List<Thread> threads = [.. Subject.Names.Select(name => new Thread(() => Fit(name)))];
        threads.ForEach(thread => thread.Start());
        threads.ForEach(thread => thread.Join());
    }
}
