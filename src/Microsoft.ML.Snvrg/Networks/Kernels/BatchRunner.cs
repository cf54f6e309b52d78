using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// Takes a batch of any size through a network, a chunk at a time. Threads first share out the chunk's tiles, each a few
/// examples at one point, and leave their findings in a <see cref="ChunkGradient"/>; then they share out the parameters.
/// The reference point's deltas are scaled by −damping from the start, so a correction is one sum like any gradient.
/// Tiles and chunks depend on the network and the batch alone, so the result has the same bits for any number of threads.
/// </summary>
internal sealed unsafe class BatchRunner
{
    private const int MostTileExamples = 8;

    /// <summary>Bounds the floats of a tile's values, unless one example has more.</summary>
    private const int TileValues = 1 << 21;

    /// <summary>Bounds the multiplications between two polls, unless two examples take more.</summary>
    private const long ChunkCost = 1L << 30;

    /// <summary>The multiplications below which waking another thread costs more than it saves.</summary>
    private const long SharedCost = 1 << 16;

    private readonly CompiledNetwork _network;
    private readonly LearningTask _task;
    private readonly WorkerTeam _team;
    private readonly int _mostTileExamples;
    private readonly int _mostTiles;
    private readonly int _ranges;
    private readonly TileMemory[] _memories;
    private readonly ChunkGradient _gradient;
    private readonly Point[] _points;
    private readonly Tally[] _tallies;
    private readonly Action<int, int> _runTile;
    private readonly Action<int, int> _sumRange;
    private Chunk _chunk;

    public BatchRunner(CompiledNetwork network, LearningTask task, WorkerTeam team)
    {
        (_network, _task, _team) = (network, task, team);
        long values = network.Inputs + network.Stages.Sum(stage => (long)stage.OutputSize);
        long examples = Math.Clamp(Math.Min(ChunkCost / network.Cost, 8 * TileValues / values), 2, DenseStage.MostExamples);
        _mostTileExamples = (int)Math.Clamp(Math.Min(TileValues / values, examples / 8), 1, MostTileExamples);
        _mostTiles = (int)(examples / _mostTileExamples) & ~1;

        _memories = Table.Of(team.Size, _ => new TileMemory(network, _mostTileExamples, training: true));
        _gradient = new ChunkGradient(network, _mostTiles, _mostTiles * _mostTileExamples);
        _points = Table.Of(2, _ => new Point(new AlignedBuffer(network.PreparedLength)));
        _tallies = new Tally[_mostTiles];
        _runTile = RunTile;
        _ranges = network.Ranges(team.Size);
        _sumRange = (range, _) => _gradient.Sum(network.RangeStart(range, _ranges), network.RangeStart(range + 1, _ranges));
    }

    /// <summary>
    /// estimate ← ∇(x) + damping · (coarse − ∇(reference)), or ∇(x) with no reference, over a batch that is not empty.
    /// Returns the sum of the weighted losses at x.
    /// </summary>
    public double Gradient(IExamples examples, in Batch batch, AlignedBuffer x, AlignedBuffer? reference, AlignedBuffer? coarse, float damping, AlignedBuffer estimate, Action poll)
    {
        SetPoint(0, x, 1f / batch.Count);
        if (reference is not null)
            SetPoint(1, reference, -damping / batch.Count);

        double loss = 0;
        _chunk = new Chunk { Examples = examples, Batch = batch, Points = reference is null ? 1 : 2, Training = true };
        for (var (addend, scale) = (coarse, damping); Advance(); (addend, scale) = (estimate, 1))
        {
            poll();
            loss += RunTiles().Loss;
            _gradient.Aim(_chunk.Points * _chunk.Tiles, _chunk.Points * _chunk.Count, addend, scale, estimate);
            Share(_ranges, _sumRange, (long)_network.Length * _chunk.Points * _chunk.Count);
        }

        return loss;
    }

    /// <summary>Scores all the examples, without dropout.</summary>
    public Tally Validate(IExamples examples, AlignedBuffer x, Action poll)
    {
        SetPoint(0, x, 0);
        Tally total = default;
        for (_chunk = new Chunk { Examples = examples, Batch = Batch.Whole(examples.Count), Points = 1 }; Advance();)
        {
            poll();
            total += RunTiles();
        }

        return total;
    }

    private void SetPoint(int index, AlignedBuffer parameters, float scale)
    {
        var point = _points[index];
        (point.Parameters, point.Scale) = (parameters, scale);
        _network.Prepare(parameters, point.Prepared);
    }

    private bool Advance()
    {
        _chunk.First += _chunk.Count;
        _chunk.Count = Math.Min(_chunk.Batch.Count - _chunk.First, _mostTiles / _chunk.Points * _mostTileExamples);
        if (_chunk.Count == 0)
            return false;

        // Even a small batch makes two tiles, so that a second thread has work.
        _chunk.TileExamples = Math.Min(_mostTileExamples, Simd.Blocks(_chunk.Count * _chunk.Points, 2));
        _chunk.Tiles = Simd.Blocks(_chunk.Count, _chunk.TileExamples);
        return true;
    }

    /// <summary>Returns the tally at the first point.</summary>
    private Tally RunTiles()
    {
        Share(_chunk.Points * _chunk.Tiles, _runTile, _network.Cost * _chunk.Points * _chunk.Count);
        Tally total = default;
        foreach (var tally in _tallies.AsSpan(0, _chunk.Tiles))
            total += tally;
        return total;
    }

    private void Share(int parts, Action<int, int> job, long cost)
    {
        if (cost >= SharedCost)
        {
            _team.For(parts, job);
            return;
        }

        for (int part = 0; part < parts; part++)
            job(part, 0);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void RunTile(int part, int worker)
    {
        var (pointIndex, tileIndex) = Math.DivRem(part, _chunk.Tiles);
        var (point, memory) = (_points[pointIndex], _memories[worker]);
        int first = tileIndex * _chunk.TileExamples, count = Math.Min(_chunk.TileExamples, _chunk.Count - first);
        _gradient.Lend(memory, (pointIndex * _chunk.Count) + first);

        Span<(float Label, float Weight)> targets = stackalloc (float, float)[MostTileExamples];
        Span<ulong> noise = stackalloc ulong[MostTileExamples];
        for (int i = 0; i < count; i++)
        {
            int row = _chunk.Batch[_chunk.First + first + i];
            targets[i] = _chunk.Examples.Read(row, new Span<float>(memory.Values[0][i], _network.Inputs));
            noise[i] = SplitMix.Derive(_chunk.Batch.Noise, row);
        }

        var tile = new Tile
        {
            Count = count,
            Parameters = point.Parameters!.Start,
            Prepared = point.Prepared.Start,
            Gradient = _chunk.Training ? _gradient.StartTile(part) : null,
            Scratch = memory.Scratch,
            Noise = _chunk.Training ? noise : default,
        };
        _network.Forward(tile, memory);

        Tally tally = default;
        for (int i = 0; i < count; i++)
        {
            var (label, weight) = targets[i];
            var outputs = new Span<float>(memory.Values[^1][i], _network.Outputs);
            double loss = OutputLoss.Evaluate(_task, outputs, label, point.Scale * weight, new Span<float>(memory.Deltas[^1][i], outputs.Length));
            tally += new Tally(weight, weight * loss, !_chunk.Training && OutputLoss.IsMistake(_task, outputs, label) ? weight : 0);
        }

        _tallies[part] = tally;
        if (_chunk.Training)
            _network.Backward(tile, memory);
    }

    /// <summary>The examples at positions First to First + Count − 1 of a batch, in so many tiles at each point.</summary>
    private struct Chunk
    {
        public IExamples Examples;
        public Batch Batch;
        public bool Training;
        public int Points;
        public int First;
        public int Count;
        public int TileExamples;
        public int Tiles;
    }

    private sealed class Point(AlignedBuffer prepared)
    {
        public AlignedBuffer Prepared => prepared;

        public AlignedBuffer? Parameters { get; set; }

        /// <summary>Multiplies every delta.</summary>
        public float Scale { get; set; }
    }
}
