namespace Microsoft.ML.Snvrg.Compute;

/// <summary>What a run computes with.</summary>
/// <param name="Team">Its threads.</param>
/// <param name="Cluster">Its processes.</param>
/// <param name="Poll">Throws if the run has been cancelled. Cheap, and safe on any thread.</param>
/// <param name="MemoryBudget">The bytes that it may spend on rows.</param>
internal sealed record Workspace(WorkerTeam Team, ICluster Cluster, Action Poll, long MemoryBudget)
{
    // Chosen by hand: enough to keep the cores of a workstation busy, and few enough to add up quickly.
    public const int MaxParts = 32;

    // Chosen by hand: a part is worth handing to a thread from this many values on, and all accumulators together take at most 64 MB.
    private const int MinWorkPerPart = 4096;
    private const int MaxAccumulatorValues = 1 << 24;

    /// <summary>The budget's share for the training rows themselves.</summary>
    public long ResidentBytes => MemoryBudget / 2;

    /// <summary>The budget's share for each of: validation rows, the preconditioner's sample, and an epoch's draw from spilled rows.</summary>
    public long SampleBytes => MemoryBudget / 6;

    /// <summary>
    /// How many parts to split a sum into when each part needs an accumulator of its own. The thread count has no
    /// say in it, so that the order of the additions, and with it every bit of the result, is the same on any.
    /// </summary>
    public static int PartsFor(long work, long accumulatorLength)
    {
        long affordable = Math.Min(work / (MinWorkPerPart + (2 * accumulatorLength)), Math.Max(2, MaxAccumulatorValues / Math.Max(1, accumulatorLength)));

        // The square root leaves most of a mid-sized job to the sum itself, and a power of two divides evenly among threads.
        return affordable < 2 ? 1 : Math.Min(MaxParts, 2 << ((int)long.Log2(affordable / 2) / 2));
    }
}
