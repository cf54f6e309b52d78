namespace Microsoft.ML.Snvrg.Compute;

/// <summary>What a run computes with.</summary>
/// <param name="Team">Its threads.</param>
/// <param name="Cluster">Its processes.</param>
/// <param name="Poll">Throws if the run has been cancelled. Cheap, and safe on any thread.</param>
/// <param name="MemoryBudget">The bytes that it may spend on rows.</param>
internal sealed record Workspace(WorkerTeam Team, ICluster Cluster, Action Poll, long MemoryBudget)
{
    // Chosen by hand: enough to keep the cores of a workstation busy, and few enough to add up quickly.
    public const int MaxParts = 64;

    // Chosen by hand: a part is worth handing to a thread from this many values on.
    private const int MinWorkPerPart = 4096;

    // Chosen by hand: a sum's accumulators follow the budget, within these bounds. Three sums keep a float and a double of each.
    private const int MinAccumulatorValues = 1 << 18;
    private const int MaxAccumulatorValues = 1 << 24;
    private const int BytesPerAccumulatorValue = 3 * (sizeof(float) + sizeof(double));

    // Chosen by hand: past two parts, each does this many times the work of clearing and adding up its accumulator.
    private const int MinWorkPerAccumulatorValue = 16;

    /// <summary>The budget's share for the training rows themselves.</summary>
    public long ResidentBytes => MemoryBudget / 2;

    /// <summary>
    /// The budget's share for each of: validation rows, the preconditioner's sample, and an epoch's draw from spilled rows.
    /// </summary>
    public long SampleBytes => MemoryBudget / 6;

    /// <summary>
    /// How many parts to split a sum into when each part needs an accumulator of its own. The thread count has no
    /// say in it, so that the order of the additions, and with it every bit of the result, is the same on any.
    /// </summary>
    public int PartsFor(long work, long accumulatorLength)
    {
        if (work < 2 * (MinWorkPerPart + accumulatorLength))
            return 1;
        long byWork = work / (MinWorkPerPart + (MinWorkPerAccumulatorValue * accumulatorLength));
        long values = Math.Clamp(SampleBytes / BytesPerAccumulatorValue, MinAccumulatorValues, MaxAccumulatorValues);
        return PartsOf(Math.Max(2, Math.Min(byWork, values / Math.Max(1, accumulatorLength))));
    }

    /// <summary>The most parts to make of a job that could have so many: a power of two, which divides evenly among threads.</summary>
    public static int PartsOf(long affordable) => 1 << (int)long.Log2(Math.Clamp(affordable, 1, MaxParts));
}
