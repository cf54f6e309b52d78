namespace Microsoft.ML.Snvrg.Optimization;

/// <summary>The paper's index set I: distinct terms of a finite sum, in no particular order.</summary>
internal readonly struct Batch
{
    private readonly int[]? _rows;

    /// <summary>The first <paramref name="count"/> of <paramref name="rows"/>, or with no array, rows 0 to count − 1.</summary>
    public Batch(int[]? rows, int count, int level = 0, ulong noise = 0)
    {
        _rows = rows;
        Count = count;
        Level = level;
        Noise = noise;
    }

    public int Count { get; }

    /// <summary>The level that the batch refreshes; 0 is the base batch.</summary>
    public int Level { get; }

    /// <summary>Seeds whatever else is random in the terms, such as dropout, so that both points of a correction agree.</summary>
    public ulong Noise { get; }

    /// <summary>If the batch was drawn ahead and announced: the rows that the batches announced before it list.</summary>
    public int? Offset { get; init; }

    /// <summary>Whether this is every term of the sum, in order.</summary>
    public bool IsWhole => _rows is null;

    /// <summary>The terms, valid until the next draw. Empty when <see cref="IsWhole"/>.</summary>
    public ReadOnlySpan<int> Rows => _rows is null ? default : _rows.AsSpan(0, Count);

    public int this[int position] => _rows is null ? position : _rows[position];

    public static Batch Whole(int count) => new(null, count);
}
