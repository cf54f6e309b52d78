namespace Microsoft.ML.Snvrg.Compute;

/// <summary>
/// Shares the cores among the runs of one process. Each run's own thread counts, and so does each worker that is awake.
/// Runs side by side get workers only for cores that are free, since a worker spins between jobs and would take the time
/// from another run. A run that is alone gets as many as it asks for.
/// </summary>
internal sealed class CoreBudget(int cores)
{
    private int _runs;
    private int _workers;

    /// <summary>The cores that the runtime reports, which follow a container's quota.</summary>
    public static CoreBudget Process { get; set; } = new(Environment.ProcessorCount);

    /// <summary>Whether some worker should go to sleep.</summary>
    public bool IsOverdrawn => Exceeds(Volatile.Read(ref _workers));

    public void AddRun() => Interlocked.Increment(ref _runs);

    public void RemoveRun() => Interlocked.Decrement(ref _runs);

    /// <summary>Counts one more worker as awake, if there is a core for it.</summary>
    public bool TryAddWorker()
    {
        int workers = Volatile.Read(ref _workers);
        return !Exceeds(workers + 1) && Interlocked.CompareExchange(ref _workers, workers + 1, workers) == workers;
    }

    public void RemoveWorker() => Interlocked.Decrement(ref _workers);

    private bool Exceeds(int workers)
    {
        int runs = Volatile.Read(ref _runs);
        return runs > 1 && runs + workers > cores;
    }
}
