using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>The same objective spread over many more columns, or repeated over ten times the rows.</summary>
internal static class Scaling
{
    public const string Name = "scaling";

    /// <param name="arguments">None, or in a child process how many copies of covtype to measure the memory of.</param>
    public static void Run(string[] arguments)
    {
        if (arguments is [var count])
        {
            Console.WriteLine(Growth(count == "1" ? LogisticProblem.Load("covtype") : Tenfold(LogisticProblem.Load("covtype"))));
            return;
        }

        const int Wide = 1 << 20;
        var (a9a, covtype) = (LogisticProblem.Load("a9a"), LogisticProblem.Load("covtype"));

        // Each has a process of its own, since the array pool would keep an earlier fit's memory.
        long nonzeros = covtype.Data.Rows.Sum(row => (long)row.Items().Count(item => item.Value != 0));
        Bench.Header("MB", "Rows as dense floats", "Rows as index and value pairs", "Growth of the process during Fit");
        foreach (var (name, copies) in new[] { ("covtype", 1), ("covtype ten times over", 10) })
            Bench.Row(
                name,
                $"{4e-6 * copies * covtype.Data.Count * covtype.Data.Width:N0}",
                $"{8e-6 * copies * nonzeros:N0}",
                $"{1e-6 * Bench.InNewProcess(Name, $"{copies}"):N0}");

        Bench.Header("ms to a gap of 1e-4", "As it is", "Changed", "Ratio");
        var reuters = LogisticProblem.Load("reuters");
        int stretch = Wide / reuters.Data.Width;
        VBuffer<float> Spread(VBuffer<float> row) =>
            new(Wide, row.GetValues().Length, row.GetValues().ToArray(), [.. row.Items().Select(item => item.Key * stretch)]);
        Compare(
            "reuters over 2^20 columns",
            reuters,
            new("wide", new Dataset([.. reuters.Data.Rows.Select(Spread)], reuters.Data.Labels, Wide), reuters.Optimum));
        Compare("a9a ten times over", a9a, Tenfold(a9a));
        Compare("covtype ten times over", covtype, Tenfold(covtype));
    }

    private static LogisticProblem Tenfold(LogisticProblem problem) =>
        new(
            problem.Name,
            new Dataset([.. Repeat(problem.Data.Rows)], [.. Repeat(problem.Data.Labels)], problem.Data.Width),
            problem.Optimum)
        { L2 = problem.L2 };

    private static IEnumerable<T> Repeat<T>(T[] items) => Enumerable.Repeat(items, 10).SelectMany(copy => copy);

    private static void Compare(string name, LogisticProblem plain, LogisticProblem changed)
    {
        double before = plain.Seconds(plain.LoosestTolerance().Value), after = changed.Seconds(changed.LoosestTolerance().Value);
        Bench.Row(name, Bench.Milliseconds(before), Bench.Milliseconds(after), $"{after / before:F1}×");
    }

    private static long Growth(LogisticProblem problem)
    {
        var view = problem.View;
        GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
        MemoryWatch.ReleaseFreedMemory();
        var watch = new MemoryWatch();
        long before = Environment.WorkingSet;
        var options = problem.Options(1e-5f);
        options.Progress = watch;
        new MLContext(0).BinaryClassification.Trainers.Snvrg(options).Fit(view);
        return watch.Readings.Max() - before;
    }
}
