namespace Microsoft.ML.Snvrg.Optimization;

/// <summary>Draws each batch afresh, uniformly and without replacement. Its draws depend on the last seed alone.</summary>
internal sealed class BatchSampler
{
    // A bit for each row, all clear between draws.
    private ulong[] _taken = [];
    private int[] _rows = [];
    private SplitMix _random;

    public void Seed(ulong seed) => _random = new SplitMix(seed);

    /// <summary>Draws <paramref name="size"/> of <paramref name="count"/> terms, or all of them if there are no more.</summary>
    public Batch Draw(int count, int size, int level)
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
