using System.Diagnostics;
using System.Globalization;
using System.Runtime;

namespace Microsoft.ML.Snvrg.Benchmarks;

/// <summary>What every table shares: the data, the clock and Markdown output.</summary>
internal static class Bench
{
    public const int Threads = 2;

    // The JIT instruments a method after 30 calls and optimises it after 30 more, on a thread that takes one of the two cores.
    private const int CallsToOptimize = 75;
    private const double SecondsOfIdleJit = 0.3;
    private const double MaxWarmUpSeconds = 6;
    private const double MaxSecondsToRepeat = 1;

    public static readonly int[] Seeds = [0, 1, 2];

    public static KnownData Data => KnownData.FromEnvironment()
        ?? throw new DirectoryNotFoundException($"Set {KnownData.EnvironmentVariable} to the folder that docs/data.md describes.");

    /// <summary>From the data folder, or else where Debian's dataset-fashion-mnist puts it.</summary>
    public static ImageSet FashionMnist() =>
        Idx.ReadFolder(Path.Combine(Data.Folder, "fashion-mnist") is var own && Directory.Exists(own)
            ? own
            : "/usr/share/datasets/fashion-mnist");

    /// <summary>A view whose rows are already in ML.NET's cache.</summary>
    public static IDataView Cached(IDataView view)
    {
        var cached = new MLContext().Data.Cache(view, "Label", "Features");
        using var cursor = cached.GetRowCursor([cached.Schema["Label"], cached.Schema["Features"]]);
        while (cursor.MoveNext())
        {
        }

        return cached;
    }

    public static (T Result, double Seconds) Time<T>(Func<T> work)
    {
        long start = Stopwatch.GetTimestamp();
        var result = work();
        return (result, Stopwatch.GetElapsedTime(start).TotalSeconds);
    }

    /// <summary>
    /// The median of repeated measurements, after others have warmed the JIT. One that takes long is taken thrice, or once.
    /// </summary>
    public static double Warm(Func<double> measureSeconds)
    {
        GC.Collect();
        double first = measureSeconds();
        if (first > 10)
            return first;
        if (first < MaxSecondsToRepeat)
            WarmUp(measureSeconds);

        var times = new List<double>();
        for (var clock = Stopwatch.StartNew(); times.Count < 3 || clock.Elapsed.TotalSeconds < 1;)
            times.Add(measureSeconds());
        return Median(times);
    }

    public static double Warm(Action work) => Warm(() => Time(() => { work(); return 0; }).Seconds);

    public static double Median(IEnumerable<double> values) => values.Order().ToArray() is var sorted ? sorted[sorted.Length / 2] : 0;

    /// <summary>
    /// The least count that passes, to within a twentieth, or null if none does before <paramref name="giveUp"/> says so.
    /// </summary>
    public static int? Least(int first, Func<int, bool> passes, Func<bool> giveUp)
    {
        int failed = 0, passed = first;
        for (; !passes(passed); (failed, passed) = (passed, passed + Math.Max(1, passed / 2)))
        {
            if (giveUp())
                return null;
        }

        while (passed - failed > Math.Max(1, passed / 20))
        {
            int middle = (failed + passed) / 2;
            (failed, passed) = passes(middle) ? (failed, middle) : (middle, passed);
        }

        return passed;
    }

    public static void Header(params string[] cells)
    {
        Console.WriteLine();
        Row(cells);
        Row([.. cells.Select(_ => "---")]);
    }

    public static void Row(params string[] cells) => Console.WriteLine($"| {string.Join(" | ", cells)} |");

    public static string Milliseconds(double seconds) => seconds < 0.1 ? $"{1000 * seconds:F1}" : $"{1000 * seconds:N0}";

    /// <summary>The number that this program prints when it is started again with these arguments.</summary>
    public static double InNewProcess(params string[] arguments)
    {
        using var child = Process.Start(new ProcessStartInfo(Executable, arguments) { RedirectStandardOutput = true });
        return double.Parse(child.StandardOutput.ReadToEnd(), CultureInfo.InvariantCulture);
    }

    /// <summary>This program, for starting it again.</summary>
    public static string Executable => Path.Combine(AppContext.BaseDirectory, typeof(Bench).Assembly.GetName().Name);

    /// <summary>Repeats the work until the JIT has nothing left to do.</summary>
    private static void WarmUp(Func<double> work)
    {
        Stopwatch clock = Stopwatch.StartNew(), idle = Stopwatch.StartNew();
        for (int calls = 1;
            clock.Elapsed.TotalSeconds < MaxWarmUpSeconds && (calls < CallsToOptimize || idle.Elapsed.TotalSeconds < SecondsOfIdleJit);
            calls++)
        {
            long compiled = JitInfo.GetCompiledMethodCount();
            work();
            if (JitInfo.GetCompiledMethodCount() > compiled)
                idle.Restart();
        }
    }
}
