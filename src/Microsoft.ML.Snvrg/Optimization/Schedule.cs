using System.Text.Json.Serialization;

namespace Microsoft.ML.Snvrg;

/// <summary>
/// The shape of one SNVRG epoch: a base batch, and for each of K nested levels a loop length and a batch size.
/// No levels is minibatch SGD, and one level is SCSG. A batch that exceeds the data is all of it, so a base batch of
/// <see cref="AllRows"/> makes those two gradient descent and SVRG.
/// </summary>
public sealed class Schedule
{
    /// <summary>A batch size that stands for every row, however many there are.</summary>
    public const int AllRows = int.MaxValue;

    // Chosen by hand. The theorems' K = log log B is at most 4 for any B that an int holds.
    private const int MaxLevels = 16;

    private readonly int[] _batchSizes;

    // _periods[l] = T_(l+1) ··· T_K: the steps between two refreshes of level l.
    private readonly long[] _periods;

    /// <summary>Makes an explicit schedule.</summary>
    /// <param name="baseBatchSize">The rows behind the gradient that opens an epoch (B).</param>
    /// <param name="loopLengths">Each level's loop length, outermost first (T_1 to T_K). Null for no levels.</param>
    /// <param name="batchSizes">Each level's batch size, outermost first (B_1 to B_K). Null for no levels.</param>
    [JsonConstructor]
    public Schedule(int baseBatchSize, IReadOnlyList<int>? loopLengths = null, IReadOnlyList<int>? batchSizes = null)
    {
        int[] loops = [.. loopLengths ?? []];
        int[] batches = [.. batchSizes ?? []];
        ArgumentOutOfRangeException.ThrowIfLessThan(baseBatchSize, 1);
        if (loops.Length != batches.Length || loops.Length > MaxLevels)
            throw new ArgumentException(
                $"Give one loop length and one batch size for each level, and at most {MaxLevels} levels.", nameof(batchSizes));
        if (loops.Any(length => length < 1) || loops.Aggregate(1.0, (steps, length) => steps * length) > int.MaxValue)
            throw new ArgumentOutOfRangeException(
                nameof(loopLengths), "Every loop length must be at least 1, and their product below 2^31.");
        if (batches.Any(size => size < 1))
            throw new ArgumentOutOfRangeException(nameof(batchSizes), "Every batch size must be at least 1.");

        BaseBatchSize = baseBatchSize;
        LoopLengths = loops.AsReadOnly();
        BatchSizes = batches.AsReadOnly();
        _batchSizes = [baseBatchSize, .. batches];
        _periods = new long[loops.Length + 1];
        _periods[^1] = 1;
        for (int level = loops.Length - 1; level >= 0; level--)
            _periods[level] = _periods[level + 1] * loops[level];
    }

    // The private setters are for ML.NET's search spaces, which carry over only properties that have one.

    /// <summary>The rows behind the gradient that opens an epoch (B).</summary>
    public int BaseBatchSize { get; private init; }

    /// <summary>Each level's loop length, outermost first (T_1 to T_K).</summary>
    public IReadOnlyList<int> LoopLengths { get; private init; }

    /// <summary>Each level's batch size, outermost first (B_1 to B_K).</summary>
    public IReadOnlyList<int> BatchSizes { get; private init; }

    /// <summary>The number of nested levels (K).</summary>
    [JsonIgnore]
    public int Levels => _periods.Length - 1;

    /// <summary>The steps in one epoch: the product of the loop lengths.</summary>
    [JsonIgnore]
    public long StepsPerEpoch => _periods[0];

    /// <summary>
    /// The schedule of the paper's experiments: every loop has length <paramref name="ratio"/> (b), and each level's
    /// batch is that many times smaller than the one before, rounded down but at least 1.
    /// </summary>
    /// <param name="baseBatchSize">The base batch (B).</param>
    /// <param name="ratio">The loop length and the ratio between batches (b).</param>
    /// <param name="levels">The number of levels: the paper uses 2 for SNVRG and 1 for SCSG.</param>
    public static Schedule Geometric(int baseBatchSize, int ratio, int levels = 2)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(ratio, 1);
        ArgumentOutOfRangeException.ThrowIfNegative(levels);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(levels, MaxLevels);
        int[] batches = new int[levels];
        for (int level = 0, size = baseBatchSize; level < levels; level++)
            batches[level] = size = Math.Max(1, size / ratio);
        return new Schedule(baseBatchSize, [.. Enumerable.Repeat(ratio, levels)], batches);
    }

    /// <summary>The schedule of the paper's theorems, with K = log log B levels and √B steps.</summary>
    /// <param name="baseBatchSize">The base batch (B).</param>
    /// <remarks>
    /// The paper's formulas are whole only for B = 2^(2^K), and there this is exact. Elsewhere K is rounded down (to no
    /// less than 1), and the loops keep T_1 ··· T_l as near as they can to its exact value, B^(2^(l−1−K)), with the innermost
    /// rounded up so that an epoch has at least √B steps. Each batch is the least that the paper's main lemma allows for
    /// those loops, B_l = 6^(K−l+1) · (T_l ··· T_K)², so its bound still holds.
    /// </remarks>
    public static Schedule FromTheory(int baseBatchSize)
    {
        ArgumentOutOfRangeException.ThrowIfLessThan(baseBatchSize, 1);
        int levels = Math.Max(1, int.Log2(int.Log2(baseBatchSize)));
        int[] loops = new int[levels];
        int[] batches = new int[levels];
        double steps = 1;
        for (int l = 1; l <= levels; l++)
        {
            // Repeated square roots, unlike Math.Pow, are exact on perfect squares on every platform.
            double product = baseBatchSize;
            for (int root = l; root <= levels; root++)
                product = Math.Sqrt(product);
            loops[l - 1] = (int)(l < levels ? Math.Round(product / steps) : Math.Ceiling(product / steps));
            steps *= loops[l - 1];
        }

        double size = 1;
        for (int l = levels; l >= 1; l--)
        {
            size *= 6.0 * loops[l - 1] * loops[l - 1];
            batches[l - 1] = (int)Math.Min(AllRows, size);
        }

        return new Schedule(baseBatchSize, loops, batches);
    }

    /// <summary>The gradient evaluations in one epoch, with both points of each correction counted.</summary>
    /// <param name="rowCount">The number of terms in the sum (n), at which every batch is capped.</param>
    public long EvaluationsPerEpoch(int rowCount)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(rowCount);
        long evaluations = Math.Min(BaseBatchSize, rowCount);
        for (int level = 1; level <= Levels; level++)
        {
            long refreshes = (StepsPerEpoch / _periods[level]) - (StepsPerEpoch / _periods[level - 1]);
            evaluations += refreshes * 2 * Math.Min(_batchSizes[level], rowCount);
        }

        return evaluations;
    }

    /// <inheritdoc/>
    public override string ToString() => Levels == 0
        ? $"B = {Describe(BaseBatchSize)}"
        : $"B = {Describe(BaseBatchSize)}, T = ({string.Join(", ", LoopLengths)}), "
            + $"B_l = ({string.Join(", ", BatchSizes.Select(Describe))})";

    /// <summary>The same loops, on batches that are so many times as large.</summary>
    internal Schedule Times(int factor) => new(factor * BaseBatchSize, LoopLengths, [.. BatchSizes.Select(size => factor * size)]);

    /// <summary>The batch size at a level, where level 0 is the base batch.</summary>
    internal int BatchSize(int level) => _batchSizes[level];

    /// <summary>The steps for which one estimate of a level is used.</summary>
    internal long StepsBetweenRefreshes(int level) => _periods[level];

    /// <summary>The level that step t refreshes (r): the least j such that T_(j+1) ··· T_K divides t.</summary>
    internal int LevelAt(long step)
    {
        int level = 0;
        while (step % _periods[level] != 0)
            level++;
        return level;
    }

    private static string Describe(int size) => size == AllRows ? "n" : $"{size}";
}
