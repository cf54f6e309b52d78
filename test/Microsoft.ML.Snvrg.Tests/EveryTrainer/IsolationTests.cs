using System.Diagnostics;
using System.Globalization;

namespace Microsoft.ML.Snvrg.Tests.EveryTrainer;

public class IsolationTests
{
    [Theory, EachTrainer]
    public void Parallel_fits_and_parallel_scoring_give_the_bits_of_a_lone_run(string name)
    {
        var subject = new Subject(name);
        var (data, trainer) = (subject.Draw(), subject.Trainer());
        var model = subject.Plain().Model;
        float[] expected = data.Scores(model);

        Parallel.For(0, 3, _ =>
        {
            Assert.Equal(expected, data.Scores(trainer.Fit(data.View())));
            Assert.Equal(expected, data.Scores(model));
        });
        Assert.NotEqual(expected, data.Scores(subject.Trainer(new MLContext(1)).Fit(data.View())));
    }

    [SkippableTheory, EachTrainer]
    public void The_Cpu_engine_gives_the_same_bits_on_any_number_of_threads(string name)
    {
        Skip.If(Subject.OnTorch, "libtorch splits its sums by the number of threads.");
        var subject = new Subject(name);
        var data = subject.Draw(count: 8000, width: 30, noise: 1);
        float[] Scores(int threads) =>
            data.Scores(subject.Fit(
                data, options => (options.NumberOfThreads, options.MaximumNumberOfPasses) = (threads, subject.IsLinear ? 20 : 1)).Model);

        float[] expected = Scores(1);
        Assert.Equal(expected, Scores(2));
        Assert.Equal(expected, Scores(5));
    }

    [Fact]
    public void Fit_needs_neither_the_thread_pool_nor_the_synchronization_context() =>
        Assert.Equal("6", ChildProcess.Start("starved").Finish().Trim());

    [Fact]
    public void A_hundred_fits_leave_no_memory_or_thread_behind()
    {
        long[] growth =
            [.. ChildProcess.Start("repeated").Finish().Split(' ').Select(number => long.Parse(number, CultureInfo.InvariantCulture))];

        // Each fit holds over a megabyte of rows, and starts two threads.
        Assert.InRange(growth[0], long.MinValue, 40 << 20);
        Assert.InRange(growth[1], long.MinValue, 5);
    }

    internal static void FitWithAStarvedPool()
    {
        ThreadPool.SetMinThreads(1, 1);
        Assert.True(ThreadPool.SetMaxThreads(1, 1));
        ThreadPool.QueueUserWorkItem(_ => Thread.Sleep(Timeout.Infinite));
        SynchronizationContext.SetSynchronizationContext(new BusyContext());
        Console.WriteLine(Subject.Names.Count(name => Brief(new Subject(name), rows: 4000) is { Passes: > 0 }));
    }

    internal static void FitAHundredTimes()
    {
        static (long Bytes, int Threads) FitAndMeasure(int fits)
        {
            for (int fit = 0; fit < fits; fit++)
                Brief(new Subject(Subject.Names[fit % Subject.Names.Length]), rows: 500, cancel: fit % 5 == 4);
            GC.Collect();
            GC.WaitForPendingFinalizers();
            GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
            return (Environment.WorkingSet, Process.GetCurrentProcess().Threads.Count);
        }

        var (before, after) = (FitAndMeasure(30), FitAndMeasure(100));
        Console.Write(FormattableString.Invariant($"{after.Bytes - before.Bytes} {after.Threads - before.Threads}"));
    }

    private static TrainingReport Brief(Subject subject, int rows, bool cancel = false)
    {
        var data = subject.Draw(rows).Map(row => [.. Enumerable.Repeat(row, 150).SelectMany(copy => copy)]);
        try
        {
            return subject.Fit(data, options =>
            {
                (options.NumberOfThreads, options.MaximumNumberOfPasses, options.Progress) = (3, 1, cancel ? Watcher.FailAt(0) : null);
                options.Schedule = subject.IsLinear ? null : Subject.LargeSteps;
            }).Report;
        }
        catch (OperationCanceledException)
        {
            return null;
        }
    }

    /// <summary>A single-threaded context whose thread is the one in <c>Fit</c>, so nothing posted to it ever runs.</summary>
    private sealed class BusyContext : SynchronizationContext
    {
        public override void Post(SendOrPostCallback d, object state)
        {
        }
    }
}
