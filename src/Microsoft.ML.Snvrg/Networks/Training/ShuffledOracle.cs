using System.Numerics;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// Deals each batch from a shuffled deck of the rows, in place of the rows that the loop drew, and reshuffles when the
/// deck runs out. A batch is as uniform as before, but a sweep now meets every row, where independent batches
/// would miss over a third of them.
/// </summary>
internal sealed class ShuffledOracle<TVector>(IGradientOracle<TVector> sum, Schedule schedule, ulong seed) : IGradientOracle<TVector>
{
    private const int Rounds = 4;

    private readonly long _rowsPerEpoch = RowsPerEpoch(schedule, sum.Count);
    private int[] _rows = [];
    private long _dealt;

    public int Count => sum.Count;

    /// <summary>Turns to the rows of an epoch. They follow from its number, so a checkpoint need not hold them.</summary>
    public void Seek(long epoch) => _dealt = epoch * _rowsPerEpoch;

    public TVector NewVector() => sum.NewVector();

    public void Copy(TVector source, TVector destination) => sum.Copy(source, destination);

    public void Gradient(in Batch batch, TVector x, TVector estimate) => sum.Gradient(Deal(batch), x, estimate);

    public void Correct(in Batch batch, TVector x, TVector reference, TVector coarse, float damping, TVector estimate) =>
        sum.Correct(Deal(batch), x, reference, coarse, damping, estimate);

    /// <summary>The rows that an epoch takes from the deck. A batch of all the rows takes none.</summary>
    private static long RowsPerEpoch(Schedule schedule, int count)
    {
        long Taken(int size) => size < count ? size : 0;
        long rows = Taken(schedule.BaseBatchSize), loops = 1;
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
        uint mask = (1u << half) - 1, value = (uint)position;
        do
        {
            for (uint round = 0; round < Rounds; round++)
            {
                uint low = value & mask, noise = (uint)new SplitMix(key + ((ulong)round << 32) + low).Next();
                value = (low << half) | (((value >> half) ^ noise) & mask);
            }
        }
        while (value >= count);
        return (int)value;
    }

    private Batch Deal(in Batch drawn)
    {
        if (drawn.IsWhole)
            return drawn;
        if (_rows.Length < drawn.Count)
            _rows = new int[drawn.Count];

        // A batch that reaches the end of its deck goes on at the start of that same deck, so that its rows are distinct.
        int count = Count;
        var (deck, first) = Math.DivRem(_dealt, count);
        ulong key = SplitMix.Derive(seed, deck);
        for (int i = 0; i < drawn.Count; i++)
            _rows[i] = Permute((int)((first + i) % count), count, key);
        _dealt += drawn.Count;
        return new Batch(_rows, drawn.Count, drawn.Level, drawn.Noise);
    }
}
