namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>The first default <c>Fit</c> of a new process, which pays for loading and compiling the trainer's code.</summary>
internal static class FirstFit
{
    public const string Name = "first-fit";

    private const int Processes = 5;

    private static readonly Dictionary<string, Func<Dataset>> Sets = new()
    {
        ["hmda"] = () => NumericCsv.Read(Path.Combine(Bench.Data.Folder, "suite", "binary-hmda.csv.gz")),
        ["a9a"] = () => Bench.Data.A9a().Train,
        ["reuters"] = () => Bench.Data.Reuters().Train,
        ["covtype"] = () => Bench.Data.Covtype().ScaleColumns(),
    };

    /// <param name="arguments">None, or in a child process the data set and the trainer.</param>
    public static void Run(string[] arguments)
    {
        if (arguments is [var set, var trainer])
        {
            var data = Sets[set]();
            var view = DefaultSpeed.CachedView(data);
            Console.WriteLine(
                Bench.Time(() => (trainer == "snvrg" ? DefaultSpeed.Ours(data) : DefaultSpeed.Lbfgs(data)).Fit(view)).Seconds);
            return;
        }

        Bench.Header("ms for the first default Fit of a process", "SNVRG", "L-BFGS", "Ratio");
        foreach (string name in Sets.Keys)
        {
            double ours = InNewProcesses(name, "snvrg"), peer = InNewProcesses(name, "lbfgs");
            Bench.Row(name, Bench.Milliseconds(ours), Bench.Milliseconds(peer), $"{peer / ours:F1}×");
        }
    }

    private static double InNewProcesses(string set, string trainer) =>
        Bench.Median(Enumerable.Range(0, Processes).Select(_ => Bench.InNewProcess(Name, set, trainer)));
}
