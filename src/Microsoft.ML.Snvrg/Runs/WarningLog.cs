namespace Microsoft.ML.Snvrg.Runs;

/// <summary>A run's warnings. Each is passed on once, however often it is raised.</summary>
/// <param name="log">Writes to ML.NET's log, which few programs listen to.</param>
/// <param name="print">Whether they also go to standard error.</param>
internal sealed class WarningLog(Action<string> log, bool print)
{
    private readonly List<string> _warnings = [];

    public IReadOnlyList<string> All => [.. _warnings];

    public void Add(string warning)
    {
        if (_warnings.Contains(warning))
            return;
        _warnings.Add(warning);
        log(warning);
        if (print)
            Console.Error.WriteLine($"SNVRG warning: {warning}");
    }
}
