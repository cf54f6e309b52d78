using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Selection;

/// <summary>Bounds what grows with rows times classes. Gradients hold no scores, and all else works on a sample of the rows.</summary>
internal static class ScoreBudget
{
    // Counted: the most arrays, each with a line of scores for every sampled row, that a fit holds at once.
    private const int Arrays = 14;

    // Chosen by hand: fewer rows than this would say too little to choose by.
    private const int MinRows = 512;

    // Chosen by hand: scores may take this much under any budget, since nobody would notice.
    private const long MinBytes = 1 << 22;

    /// <summary>How many of this rank's rows may have scores. Those get a sample's share, and what the rows leave of theirs.</summary>
    public static int Rows(TrainingSet data, Workspace workspace) =>
        (int)Math.Clamp(Room(data, workspace) / BytesPerRow(data), MinRows, int.MaxValue);

    /// <summary>Null unless the least that a fit needs is more than the budget has room for.</summary>
    public static string? Warning(TrainingSet data, Workspace workspace)
    {
        long least = Math.Min(MinRows, data.Rows.Count) * BytesPerRow(data);
        return least <= Room(data, workspace)
            ? null
            : Invariant($"With {data.Outputs} classes, the scores of even {MinRows} rows take {least >> 20} MB, which is more than ")
                + "MemoryBudgetInBytes leaves for them. Training goes on beyond the budget. Raise it, or merge rare classes.";
    }

    private static long Room(TrainingSet data, Workspace workspace) =>
        Math.Max(MinBytes, workspace.SampleBytes + Math.Max(0, workspace.ResidentBytes - data.Rows.Bytes));

    private static long BytesPerRow(TrainingSet data) => (long)Arrays * sizeof(float) * (data.Outputs == 1 ? 1 : Simd.Pad(data.Outputs));
}
