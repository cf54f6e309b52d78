using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>The same objective spread over many more columns, or repeated over ten times the rows.</summary>
internal static class Scaling
{
    public static void Run()
    {
        const int Wide = 1 << 20;
        Bench.Header("ms to a gap of 1e-4", "As it is", "Changed", "Ratio");
        var reuters = LogisticProblem.Load("reuters");
        int stretch = Wide / reuters.Data.Width;
        VBuffer<float> Spread(VBuffer<float> row) => new(Wide, row.GetValues().Length, row.GetValues().ToArray(), [.. row.Items().Select(item => item.Key * stretch)]);
        Compare("reuters over 2^20 columns", reuters, new("wide", new Dataset([.. reuters.Data.Rows.Select(Spread)], reuters.Data.Labels, Wide), reuters.Optimum));

        LogisticProblem largest = null;
        foreach (var problem in new[] { LogisticProblem.Load("a9a"), LogisticProblem.Load("covtype") })
        {
            var tenfold = new Dataset([.. Repeat(problem.Data.Rows)], [.. Repeat(problem.Data.Labels)], problem.Data.Width);
            Compare($"{problem.Name} ten times over", problem, largest = new("long", tenfold, problem.Optimum) { L2 = problem.L2 });
        }

        long nonzeros = largest.Data.Rows.Sum(row => (long)row.Items().Count(item => item.Value != 0));
        Bench.Header("MB", "Rows as dense floats", "Rows as index and value pairs", "Growth of the process during Fit");
        Bench.Row("covtype ten times over", $"{4e-6 * largest.Data.Count * largest.Data.Width:N0}", $"{8e-6 * nonzeros:N0}", $"{1e-6 * Growth(largest):N0}");
    }

    private static IEnumerable<T> Repeat<T>(T[] items) => Enumerable.Repeat(items, 10).SelectMany(copy => copy);

    private static void Compare(string name, LogisticProblem plain, LogisticProblem changed)
    {
        double before = plain.Seconds(plain.LoosestTolerance().Value), after = changed.Seconds(changed.LoosestTolerance().Value);
        Bench.Row(name, Bench.Milliseconds(before), Bench.Milliseconds(after), $"{after / before:F1}×");
    }

    private static long Growth(LogisticProblem problem)
    {
        GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
        MemoryWatch.ReleaseFreedMemory();
        var watch = new MemoryWatch();
        long before = Environment.WorkingSet;
        var options = problem.Options(1e-5f);
        options.Progress = watch;
        new MLContext(0).BinaryClassification.Trainers.Snvrg(options).Fit(problem.View);
        return watch.Readings.Max() - before;
    }
}
