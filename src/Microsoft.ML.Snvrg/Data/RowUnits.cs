using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>
/// The pieces of evidence that the rows amount to. The rows of one unit are left out together, whichever ranks hold them.
/// </summary>
/// <remarks>
/// A unit is one of the user's groups, or else a row with all its weight and all its copies. But repeats are separate evidence where
/// equal features come with different labels, or where the columns can make few different rows. A weight then counts as so many units.
/// </remarks>
internal sealed class RowUnits
{
    /// <summary>Cited: one unit in five is left out at a time, as in five-fold cross-validation.</summary>
    public const int Folds = 5;

    // Chosen by hand: finding copies takes about 40 bytes a row, and few models can memorise more rows than this.
    private const int MaxRows = 1 << 19;

    // Chosen by hand: the columns can make few different rows if the table has this share of them, as judged from so many pairs of rows.
    private const double FullShare = 0.1;
    private const int Pairs = 128;

    private readonly List<Unit> _units = [];
    private readonly long _rows;

    // For each of this rank's rows. Both are empty if the rows were too many to compare.
    private readonly int[] _unitOf = [];
    private readonly float[] _multiples = [];

    /// <summary>Call it before the rows are rescaled. Collective.</summary>
    public RowUnits(TrainingSet data, Workspace workspace)
    {
        AreGroups = data.Groups is not null;
        Count = data.EffectiveRows;
        _rows = data.TotalRows;
        if (data.TotalRows > MaxRows && !AreGroups)
            return;

        byte[][] ranks = workspace.Cluster.Exchange(Describe(data, workspace));
        var rows = MemoryMarshal.Cast<byte, Entry>(ranks is [var only] ? only : [.. ranks.SelectMany(rank => rank)]);
        int[] unitOf = Merge(rows);
        bool repeats = _units.Count < rows.Length || data.TotalWeight > data.TotalRows;
        if (!AreGroups && repeats)
            Separate(
                rows, unitOf, all: _units.Count * ChanceOfEqualRows(data.Rows, workspace) >= FullShare, weightsCount: !data.HasExposure);

        int first = ranks.Take(workspace.Cluster.Rank).Sum(rank => rank.Length) / Unsafe.SizeOf<Entry>();
        _unitOf = unitOf[first..(first + data.Rows.Count)];
        _multiples = new float[_unitOf.Length];
        for (int row = 0; row < _unitOf.Length; row++)
            _multiples[row] = _units[_unitOf[row]].Weight / _units[_unitOf[row]].Draws / rows[first + row].Weight;
        Count = AreGroups ? rows.Length : _units.Sum(unit => unit.Weight > 0 ? (double)unit.Draws : 0);
    }

    /// <summary>The number of units on all ranks, or of rows if the units are groups.</summary>
    public double Count { get; }

    /// <summary>Whether the user gave the groups, so that a unit's rows may differ.</summary>
    private bool AreGroups { get; }

    /// <summary>
    /// Some of this rank's rows by their group, as positions in <paramref name="rows"/>. Null if the user gave no groups.
    /// </summary>
    public int[][]? Group(IEnumerable<int> rows) =>
        AreGroups ? [.. rows.Index().GroupBy(row => _unitOf[row.Item], row => row.Index).Select(group => group.ToArray())] : null;

    public bool AreTogether(int row, int other) => _unitOf.Length > 0 ? _unitOf[row] == _unitOf[other] : row == other;

    /// <summary>The fold of a row's group, on which all ranks agree.</summary>
    public int FoldOf(int row) => _unitOf[row] % Folds;

    /// <summary>The weight of a row and its copies, or of one of its draws, over the row's own.</summary>
    public float MultipleOf(int row) => _multiples.Length > 0 && !AreGroups ? _multiples[row] : 1;

    /// <summary>
    /// If the typical row comes k times, factors on this rank's weights that keep one in k of each unit's rows, with the weight of all.
    /// Otherwise null.
    /// </summary>
    public Func<int, float>? WithoutCopies()
    {
        int copies = AreGroups || _units.Count == 0 ? 1 : (int)Math.Round((double)_rows / _units.Count(unit => unit.Weight > 0));
        if (copies == 1)
            return null;

        float[] factors = new float[_unitOf.Length];
        foreach (var unit in _unitOf.Index().GroupBy(row => row.Item, row => row.Index))
        {
            int kept = Simd.Blocks(unit.Count(), copies);
            foreach (int row in unit.Take(kept))
                factors[row] = (float)unit.Count() / kept;
        }

        return row => factors[row];
    }

    /// <summary>
    /// Holds out one unit in so many, evenly over the sorted labels, and never the first of a class. Folds are disjoint. Returns the share
    /// of each of this rank's rows that is held out, or null if no unit on any rank is.
    /// </summary>
    public float[]? HoldOut(int oneIn, int fold, bool hasClasses, ulong seed)
    {
        float[] shares = new float[_units.Count];
        double position = new SplitMix(seed).NextBelow(oneIn) + fold;
        float? lastLabel = null;
        var present = _units.Index().Where(unit => unit.Item.Weight > 0);
        foreach (var (index, unit) in present.OrderBy(unit => unit.Item.Label).ThenBy(unit => SplitMix.Derive(seed, unit.Index)))
        {
            double draws = Math.Round(unit.Draws);
            double offered = draws - (lastLabel is null || (hasClasses && unit.Label != lastLabel) ? 1 : 0);
            shares[index] = (float)((Math.Floor((position + offered) / oneIn) - Math.Floor(position / oneIn)) / draws);
            position += offered;
            lastLabel = unit.Label;
        }

        return shares.Any(share => share > 0) ? Array.ConvertAll(_unitOf, unit => shares[unit]) : null;
    }

    private static byte[] Describe(TrainingSet data, Workspace workspace)
    {
        byte[] bytes = new byte[data.Rows.Count * Unsafe.SizeOf<Entry>()];
        data.Rows.Scan(workspace.Team, data.Rows.ScanParts, workspace.Poll, (_, _, block) =>
        {
            var entries = MemoryMarshal.Cast<byte, Entry>(bytes.AsSpan())[block.FirstRow..];
            for (int i = 0; i < block.Count; i++)
                entries[i] = new Entry(data.Groups?[block.FirstRow + i] ?? Hash(block[i]), block[i].Label, block[i].Weight);
        });
        return bytes;
    }

    /// <summary>Of a row's features. The few rows that share one by accident are merely left out together.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static unsafe uint Hash(Row row)
    {
        int words = row.Words - Row.HeaderWords;
        uint hash = BitOperations.Crc32C((uint)words, words % 2 == 1 ? ((uint*)row.FirstValue)[words - 1] : 0);
        foreach (ulong pair in new ReadOnlySpan<ulong>(row.FirstValue, words / 2))
            hash = BitOperations.Crc32C(hash, pair);
        return hash;
    }

    /// <summary>The chance that two rows would agree in every column, if the columns were independent. Collective.</summary>
    private static double ChanceOfEqualRows(RowStore rows, Workspace workspace)
    {
        var random = new SplitMix(0);
        var differences = new Dictionary<int, int>();
        for (int pair = 0, total = 0; pair < Pairs && rows.Count > 0 && total < Pairs * Math.Log(MaxRows / FullShare); pair++)
        {
            using BorrowedRow one = rows.Borrow(random.NextBelow(rows.Count)), other = rows.Borrow(random.NextBelow(rows.Count));
            total += CountDifferences(one.Row, other.Row, differences, whereOtherIsZero: false);
            total += CountDifferences(other.Row, one.Row, differences, whereOtherIsZero: true);
        }

        Span<double> logChance = [differences.Values.Sum(count => Math.Log(1 - (count / (Pairs + 1.0)))), Math.Sign(rows.Count)];
        workspace.Cluster.Sum(logChance);
        return Math.Exp(logChance[0] / logChance[1]);
    }

    /// <summary>Tallies the columns in which a row has a value that the other has not, and returns their number.</summary>
    private static int CountDifferences(Row row, Row other, Dictionary<int, int> differences, bool whereOtherIsZero)
    {
        int count = 0;
        for (int k = 0; k < row.Count; k++)
        {
            float theirs = other[row.Columns[k]];
            if (row.Values[k] == 0 || row.Values[k] == theirs || (whereOtherIsZero && theirs != 0))
                continue;
            CollectionsMarshal.GetValueRefOrAddDefault(differences, row.Columns[k], out _)++;
            count++;
        }

        return count;
    }

    /// <summary>Makes a unit of each key, and returns each row's.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private int[] Merge(ReadOnlySpan<Entry> rows)
    {
        int[] unitOf = new int[rows.Length];
        _units.Capacity = rows.Length;
        var unitOfKey = new Dictionary<uint, int>(rows.Length);
        for (int i = 0; i < rows.Length; i++)
        {
            ref int index = ref CollectionsMarshal.GetValueRefOrAddDefault(unitOfKey, rows[i].Key, out bool isKnown);
            if (!isKnown)
            {
                index = _units.Count;
                _units.Add(new Unit { Label = rows[i].Label, Draws = 1 });
            }

            ref var unit = ref CollectionsMarshal.AsSpan(_units)[unitOf[i] = index];
            unit.Weight += rows[i].Weight;
            unit.LabelsDiffer |= unit.Label != rows[i].Label;
        }

        return unitOf;
    }

    /// <summary>Gives units of their own to the rows that are separate evidence, and empties the units that they were in.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Separate(ReadOnlySpan<Entry> rows, int[] unitOf, bool all, bool weightsCount)
    {
        for (int i = 0; i < rows.Length; i++)
        {
            if (!all && !_units[unitOf[i]].LabelsDiffer)
                continue;
            CollectionsMarshal.AsSpan(_units)[unitOf[i]].Weight = 0;
            unitOf[i] = _units.Count;
            _units.Add(new Unit { Label = rows[i].Label, Weight = rows[i].Weight, Draws = weightsCount ? Math.Max(1, rows[i].Weight) : 1 });
        }
    }

    private readonly record struct Entry(uint Key, float Label, float Weight);

    /// <summary>Rows that count as <c>Draws</c> pieces of evidence, which is 1 unless it is one row whose weight is a count.</summary>
    private record struct Unit(float Label, float Weight, float Draws, bool LabelsDiffer);
}
