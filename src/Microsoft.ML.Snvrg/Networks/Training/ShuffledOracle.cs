using System.Numerics;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// Random reshuffling: takes each batch from a permutation of the rows, in place of the rows that the loop drew, and starts
/// a new permutation when one runs out. A batch is as uniform as before, but a sweep meets every row, where
/// independent batches would miss over a third of them.
/// </summary>
internal sealed class ShuffledOracle<TVector>(IGradientOracle<TVector> sum, Schedule schedule, ulong seed) : IGradientOracle<TVector>
{
    /// <summary>Cited: four Feistel rounds give a pseudorandom permutation (Luby and Rackoff, 1988).</summary>
    private const int Rounds = 4;

    private readonly long _rowsPerEpoch = RowsPerEpoch(schedule, sum.Count);
    private int[] _rows = [];
    private long _position;

    public int Count => sum.Count;

    public bool WantsBatchesAhead => sum.WantsBatchesAhead;

    /// <summary>Moves to the rows of an epoch. They follow from its number, so a checkpoint need not hold them.</summary>
    public void Seek(long epoch) => _position = epoch * _rowsPerEpoch;

    public void Announce(Span<Batch> batches)
    {
        foreach (ref var batch in batches)
        {
            if (!batch.IsWhole)
                batch = Permuted(batch, new int[batch.Count]);
        }

        sum.Announce(batches);
    }

    public TVector NewVector() => sum.NewVector();

    public void Copy(TVector source, TVector destination) => sum.Copy(source, destination);

    public void Gradient(in Batch batch, TVector x, TVector estimate) => sum.Gradient(NextBatch(batch), x, estimate);

    public void Correct(in Batch batch, TVector x, TVector reference, TVector coarse, float damping, TVector estimate) =>
        sum.Correct(NextBatch(batch), x, reference, coarse, damping, estimate);

    /// <summary>The rows that an epoch takes from the permutation. A batch of all the rows takes none.</summary>
    private static long RowsPerEpoch(Schedule schedule, int count)
    {
        long Taken(int size) => size < count ? size : 0;
        long rows = Taken(schedule.BaseBatchSize);
        long loops = 1;
        foreach (var (length, size) in schedule.LoopLengths.Zip(schedule.BatchSizes))
        {
            rows += loops * (length - 1) * Taken(size);
            loops *= length;
        }

        return rows;
    }

    /// <summary>
    /// One entry of a random permutation, which needs no memory: a Feistel network permutes the next power of four, and
    /// is applied again until it lands below the count (Black and Rogaway, 2002).
    /// </summary>
    private static int Permute(int position, int count, ulong key)
    {
        int half = (BitOperations.Log2((uint)count) / 2) + 1;
        uint mask = (1u << half) - 1;
        uint value = (uint)position;
        do
        {
            for (uint round = 0; round < Rounds; round++)
            {
                uint low = value & mask;
                uint noise = (uint)new SplitMix(key + ((ulong)round << 32) + low).Next();
                value = (low << half) | (((value >> half) ^ noise) & mask);
            }
        }
        while (value >= count);
        return (int)value;
    }

    private Batch NextBatch(in Batch drawn)
    {
        if (drawn.IsWhole || drawn.Offset is not null)
            return drawn;
        if (_rows.Length < drawn.Count)
            _rows = new int[drawn.Count];
        return Permuted(drawn, _rows);
    }

    private Batch Permuted(in Batch drawn, int[] rows)
    {
        // A batch that reaches the end of its permutation goes on at the start of that same one, so that its rows are distinct.
        int count = Count;
        var (sweep, first) = Math.DivRem(_position, count);
        ulong key = SplitMix.Derive(seed, sweep);
        for (int i = 0; i < drawn.Count; i++)
            rows[i] = Permute((int)((first + i) % count), count, key);
        _position += drawn.Count;
        return new Batch(rows, drawn.Count, drawn.Level, drawn.Noise) { Offset = drawn.Offset };
    }
}
