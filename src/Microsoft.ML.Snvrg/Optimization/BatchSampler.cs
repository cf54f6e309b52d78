using System.Runtime.InteropServices;

namespace Microsoft.ML.Snvrg.Optimization;

/// <summary>Draws each batch afresh, uniformly and without replacement. Its draws depend on the last seed alone.</summary>
internal sealed class BatchSampler
{
    // Chosen by hand: what is drawn ahead takes some tens of megabytes at most, or one batch if that is more.
    private const int MaxRowsAhead = 1 << 22;
    private const int MaxBatchesAhead = 1 << 12;

    private readonly List<Batch> _ahead = [];
    private readonly List<int[]> _rowsAhead = [];
    private int _nextAhead;

    // A bit for each row, all clear between draws.
    private ulong[] _taken = [];
    private int[] _rows = [];
    private SplitMix _random;

    public void Seed(ulong seed)
    {
        _random = new SplitMix(seed);
        _ahead.Clear();
        _nextAhead = 0;
    }

    /// <summary>
    /// Draws the batches of an epoch, or its first ones if it is very long. <see cref="Draw"/> then hands them out, so the epoch is the
    /// same.
    /// </summary>
    public Span<Batch> DrawAhead(int count, Schedule schedule, bool withBaseBatch)
    {
        int offset = 0;
        for (long t = withBaseBatch ? 0 : 1; t < schedule.StepsPerEpoch && offset < MaxRowsAhead && _ahead.Count < MaxBatchesAhead; t++)
        {
            int level = schedule.LevelAt(t);
            if (_ahead.Count == _rowsAhead.Count)
                _rowsAhead.Add([]);

            // Each batch is drawn into an array of its own, which the next epoch uses again.
            _rows = _rowsAhead[_ahead.Count];
            var batch = DrawNow(count, level == 0 ? schedule.BaseBatchSize : schedule.BatchSize(level), level);
            _rowsAhead[_ahead.Count] = _rows;
            _rows = [];
            _ahead.Add(batch with { Offset = offset });
            offset += batch.Rows.Length;
        }

        return CollectionsMarshal.AsSpan(_ahead);
    }

    /// <summary>Draws <paramref name="size"/> of <paramref name="count"/> terms, or all of them if there are no more.</summary>
    public Batch Draw(int count, int size, int level) => _nextAhead < _ahead.Count ? _ahead[_nextAhead++] : DrawNow(count, size, level);

    private Batch DrawNow(int count, int size, int level)
    {
        if (size >= count)
            return new Batch(null, count, level, _random.Next());
        if (_rows.Length < size)
            _rows = new int[size];
        if (_taken.Length <= count / 64)
            _taken = new ulong[(count / 64) + 1];

        // Floyd's algorithm: every subset is equally likely, at exactly one random number a row.
        var random = _random;
        var taken = _taken;
        var rows = _rows.AsSpan(0, size);
        for (int i = 0; i < rows.Length; i++)
        {
            int last = count - size + i;
            int row = random.NextBelow(last + 1);
            if ((taken[row >> 6] >> row & 1) != 0)
                row = last;
            taken[row >> 6] |= 1UL << row;
            rows[i] = row;
        }

        foreach (int row in rows)
            taken[row >> 6] = 0;
        _random = random;
        return new Batch(_rows, size, level, _random.Next());
    }
}
