using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>
/// Where a fit's time goes on one thread, into how many parts each phase is split, and what more cores could make of those.
/// </summary>
internal static class Phases
{
    // Assumed: what it takes to hand a job to other threads.
    private const double HandoverSeconds = 1e-6;

    private static readonly int[] Cores = [2, 16, 64];

    public static void Run(string[] filters)
    {
        (string Name, Func<Action<int>> Prepare)[] fits =
        [
            ("covtype", () => Default(Bench.Data.Covtype())),
            ("w8a", () => Default(Bench.Data.W8a())),
            ("ticdata", () => Default(DefaultSpeed.Tables().Single(table => table.Name == "ticdata").Data)),
            ("MNIST", () => Default(Bench.Data.Mnist().Train)),
            ("reuters", () => Default(Bench.Data.Reuters().Train)),
            ("news20", () => Default(TextData.News20(0).Train)),
            ("wide path", () => Path(PathSpeed.Correlated(1000, 10_000))),
            ("tall path", () => Path(PathSpeed.Correlated(20_000, 500))),
        ];
        Bench.Header([
            "% of the time (parts)",
            "ms",
            .. Enum.GetNames<Phase>(),
            "Measured on 2 cores",
            .. Cores.Select(cores => $"Computed for {cores}"),
        ]);
        foreach (var (name, prepare) in fits.Where(fit => filters.Length == 0 || filters.Any(fit.Name.Contains)))
            Show(name, prepare());
    }

    public static void Show(string name, Action<int> fit)
    {
        double onTwo = Bench.Warm(() => fit(2));
        var clocks = new List<PhaseClock>();
        Bench.Warm(() =>
        {
            using var clock = PhaseClock.Start();
            fit(1);
            clocks.Add(clock);
        });

        var median = clocks.OrderBy(clock => clock.Seconds.Sum()).ElementAt(clocks.Count / 2);
        double total = median.Seconds.Sum();
        var shares = Enum.GetValues<Phase>().Select(phase =>
            median.Seconds[(int)phase] == 0 ? "" : $"{100 * median.Seconds[(int)phase] / total:F0} ({TypicalParts(median, phase)})");
        Bench.Row([
            name,
            Bench.Milliseconds(total),
            .. shares,
            $"{total / onTwo:F1}×",
            .. Cores.Select(cores => $"{total / SecondsOn(cores, median):F1}×"),
        ]);
    }

    private static Action<int> Default(Dataset data)
    {
        var view = DefaultSpeed.CachedView(data);
        return threads => DefaultSpeed.Ours(data, threads).Fit(view);
    }

    private static Action<int> Path(Dataset data)
    {
        var view = Bench.Cached(data.ToRegression(new MLContext()));
        return threads => PathSpeed.Fit(view, Penalty.L1, lastStrength: null, threads);
    }

    /// <summary>Half of the phase's time is spent in jobs of at least this many parts.</summary>
    private static int TypicalParts(PhaseClock clock, Phase phase)
    {
        double left = clock.Seconds[(int)phase] / 2;
        foreach (var job in clock.Jobs.Where(job => job.Phase == phase).OrderByDescending(job => job.Parts))
        {
            left -= job.Seconds;
            if (left <= 0)
                return job.Parts;
        }

        return 1;
    }

    /// <summary>Takes a job's parts as equal, and memory as fast enough for all the cores.</summary>
    private static double SecondsOn(int cores, PhaseClock clock) =>
        clock.Seconds.Sum() + clock.Jobs.Sum(job =>
            HandoverSeconds + (job.Seconds * ((Math.Ceiling((double)job.Parts / cores) / job.Parts) - 1)));
}
