using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// Takes a batch of any size through a network, a chunk at a time. Threads first share out the chunk's tiles, each a few
/// examples at one point, and store their results in a <see cref="ChunkGradient"/>; then they share out the parameters.
/// The reference point's deltas are scaled by −damping from the start, so a correction is one sum like any gradient.
/// Tiles and chunks do not depend on the threads, so the result has the same bits for any number of them.
/// </summary>
internal sealed unsafe class BatchRunner
{
    // All five were chosen by hand. The first four decide the order of the additions, and so the last bits of a model.
    private const int MaxTileExamples = 8;

    /// <summary>The tiles that a chunk should have at least, so that threads can share it evenly.</summary>
    private const int MinTilesPerChunk = 8;

    /// <summary>Bounds the floats of a tile's values, unless one example has more.</summary>
    private const int MaxTileValues = 1 << 21;

    /// <summary>Bounds the multiplications between two polls, unless two examples take more.</summary>
    private const long MaxChunkCost = 1L << 30;

    /// <summary>The multiplications below which waking another thread costs more than it saves.</summary>
    private const long MinParallelCost = 1 << 16;

    // The bounds on a tile if a kernel needs many examples. Tuned with Network.ResNet. Such a tile is a power of two, like the batches.
    private const int MaxLargeTileExamples = 16;
    private const int MaxLargeTileValues = 1 << 22;

    private readonly CompiledNetwork _network;
    private readonly LearningTask _task;
    private readonly WorkerTeam _team;
    private readonly int _maxTileExamples;
    private readonly int _maxTiles;
    private readonly int _ranges;
    private readonly TileMemory[] _memories;
    private readonly ChunkGradient _gradient;
    private readonly Point[] _points;
    private readonly LossTotals[] _tileTotals;
    private readonly Action<int, int> _runTile;
    private readonly Action<int, int> _sumRange;
    private Chunk _chunk;

    public BatchRunner(CompiledNetwork network, LearningTask task, WorkerTeam team)
    {
        _network = network;
        _task = task;
        _team = team;
        long values = network.DenseInputs + network.Kernels.Sum(kernel => (long)kernel.OutputSize);
        long examples = Math.Clamp(
            Math.Min(MaxChunkCost / network.Cost, MinTilesPerChunk * MaxTileValues / values), 2, DenseKernel.MaxExamples);
        _maxTileExamples = network.NeedsManyExamples
            ? 1 << (int)long.Log2(Math.Clamp(Math.Min(MaxLargeTileValues / values, examples / 2), 1, MaxLargeTileExamples))
            : (int)Math.Clamp(Math.Min(MaxTileValues / values, examples / MinTilesPerChunk), 1, MaxTileExamples);

        // An even number, since a correction has the same tiles at two points.
        _maxTiles = (int)(examples / _maxTileExamples) & ~1;

        _memories = Table.Of(team.Size, _ => new TileMemory(network, _maxTileExamples, training: true));
        _gradient = new ChunkGradient(network, _maxTiles, _maxTiles * _maxTileExamples);
        _points = Table.Of(2, _ => new Point(network));
        _tileTotals = new LossTotals[_maxTiles];
        _runTile = RunTile;
        _ranges = network.Ranges(team.Size);
        _sumRange = (range, _) => _gradient.Sum(network.RangeStart(range, _ranges), network.RangeStart(range + 1, _ranges));
    }

    /// <inheritdoc cref="INetworkEngine{TVector}.Loss"/>
    public LossFunction? Loss { get; set; }

    /// <inheritdoc cref="INetworkEngine{TVector}.Augmenter"/>
    public ImageAugmenter? Augmenter { get; set; }

    /// <summary>
    /// estimate ← ∇(x) + damping · (coarse − ∇(reference)), or ∇(x) with no reference, over a batch that is not empty.
    /// Returns the sum of the weighted losses at x.
    /// </summary>
    public double Gradient(
        IExamples examples,
        in Batch batch,
        AlignedBuffer x,
        AlignedBuffer? reference,
        AlignedBuffer? coarse,
        float damping,
        AlignedBuffer estimate,
        Action poll)
    {
        SetPoint(0, x, 1f / batch.Count);
        if (reference is not null)
            SetPoint(1, reference, -damping / batch.Count);

        double loss = 0;
        _chunk = new Chunk { Examples = examples, Batch = batch, Points = reference is null ? 1 : 2, Training = true };
        var addend = coarse;
        float scale = damping;
        while (NextChunk())
        {
            poll();
            loss += RunTiles().Loss;
            var place = (IsFirst: _chunk.First == 0, IsLast: _chunk.First + _chunk.Count == batch.Count);
            _gradient.SetTarget(_chunk.Points * _chunk.Tiles, _chunk.Points * _chunk.Count, addend, scale, estimate, place);
            RunParts(_ranges, _sumRange, (long)_network.Length * _chunk.Points * _chunk.Count);

            // Later chunks add to what the first one wrote.
            addend = estimate;
            scale = 1;
        }

        return loss;
    }

    /// <summary>Scores all the examples, without dropout.</summary>
    public LossTotals Validate(IExamples examples, AlignedBuffer x, Action poll, ScoreSink? sink)
    {
        SetPoint(0, x, 0);
        LossTotals total = default;
        _chunk = new Chunk { Examples = examples, Batch = Batch.Whole(examples.Count), Points = 1, Sink = sink };
        while (NextChunk())
        {
            poll();
            total += RunTiles();
        }

        return total;
    }

    private void SetPoint(int index, AlignedBuffer parameters, float scale)
    {
        var point = _points[index];
        point.Parameters = parameters;
        point.Scale = scale;
        point.Prepare(_team);
    }

    private bool NextChunk()
    {
        _chunk.First += _chunk.Count;
        _chunk.Count = Math.Min(_chunk.Batch.Count - _chunk.First, _maxTiles / _chunk.Points * _maxTileExamples);
        if (_chunk.Count == 0)
            return false;

        // Even a small batch makes two tiles, so that a second thread has work.
        _chunk.TileExamples = Math.Min(_maxTileExamples, Simd.Blocks(_chunk.Count * _chunk.Points, 2));
        _chunk.Tiles = Simd.Blocks(_chunk.Count, _chunk.TileExamples);
        return true;
    }

    /// <summary>Returns the totals at the first point.</summary>
    private LossTotals RunTiles()
    {
        RunParts(_chunk.Points * _chunk.Tiles, _runTile, _network.Cost * _chunk.Points * _chunk.Count);
        LossTotals total = default;
        foreach (var totals in _tileTotals.AsSpan(0, _chunk.Tiles))
            total += totals;
        return total;
    }

    private void RunParts(int parts, Action<int, int> job, long cost)
    {
        if (cost >= MinParallelCost)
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
        var point = _points[pointIndex];
        var memory = _memories[worker];
        int first = tileIndex * _chunk.TileExamples;
        int count = Math.Min(_chunk.TileExamples, _chunk.Count - first);
        int firstOfChunk = (pointIndex * _chunk.Count) + first;
        _gradient.RedirectDenseRows(memory, firstOfChunk);
        var sparseRows = _gradient.SparseRows(firstOfChunk, count);
        for (int i = 0; i < count; i++)
            _chunk.Examples.Prefetch(_chunk.Batch[_chunk.First + first + i]);

        Span<(float Label, float Weight)> targets = stackalloc (float, float)[count];
        Span<ulong> noise = stackalloc ulong[count];
        for (int i = 0; i < count; i++)
        {
            int position = _chunk.First + first + i;
            targets[i] = sparseRows.IsEmpty
                ? ReadExample(position, memory, i)
                : _chunk.Examples.Sparse!.Read(_chunk.Batch[position], sparseRows[i]);
            noise[i] = SplitMix.Derive(_chunk.Batch.Noise, _chunk.Batch[position]);
        }

        var tile = new Tile
        {
            Count = count,
            Parameters = point.Parameters!.Start,
            Prepared = point.Prepared.Start,
            Gradient = _chunk.Training ? _gradient.StartTile(part) : null,
            Scratch = memory.Scratch,
            Noise = _chunk.Training ? noise : default,
            SparseRows = sparseRows,
        };
        _network.Forward(tile, memory);

        LossTotals totals = default;
        for (int i = 0; i < count; i++)
        {
            var (label, weight) = targets[i];
            var outputs = new Span<float>(memory.Values[^1][i], _network.Outputs);
            _chunk.Sink?.Invoke(_chunk.First + first + i, outputs);
            double loss = OutputLoss.Evaluate(
                _task, Loss, outputs, label, point.Scale * weight, new Span<float>(memory.Deltas[^1][i], outputs.Length));
            totals += new LossTotals(
                weight, weight * loss, !_chunk.Training && OutputLoss.IsMisclassified(_task, outputs, label) ? weight : 0);
        }

        _tileTotals[part] = totals;
        if (_chunk.Training)
            _network.Backward(tile, memory);
    }

    private (float Label, float Weight) ReadExample(int position, TileMemory memory, int example)
    {
        var input = new Span<float>(memory.Values[0][example], _network.Inputs);
        if (!_chunk.Training || Augmenter is null)
            return _chunk.Examples.Read(_chunk.Batch[position], input);

        // No kernel computes the input's delta, so its memory is free.
        var original = new Span<float>(memory.Deltas[0][0], _network.Inputs);
        var target = _chunk.Examples.Read(_chunk.Batch[position], original);
        Augmenter.Draw(_chunk.Batch, position).Apply(original, input);
        return target;
    }

    /// <summary>The examples at positions First to First + Count − 1 of a batch, in so many tiles at each point.</summary>
    private struct Chunk
    {
        public IExamples Examples;
        public Batch Batch;
        public ScoreSink? Sink;
        public bool Training;
        public int Points;
        public int First;
        public int Count;
        public int TileExamples;
        public int Tiles;
    }

    private sealed class Point(CompiledNetwork network)
    {
        private Action<int, int>? _preparePart;

        public AlignedBuffer Prepared { get; } = new(network.PreparedLength);

        public AlignedBuffer? Parameters { get; set; }

        /// <summary>Multiplies every delta.</summary>
        public float Scale { get; set; }

        public void Prepare(WorkerTeam team)
        {
            team.For(network.PreparedParts, _preparePart ??= PreparePart);
            network.Prepare(Parameters!, Prepared);
        }

        private void PreparePart(int part, int worker) => network.PreparePart(part, Parameters!, Prepared);
    }
}

/// <summary>Sums over some examples: of their weights, of their weighted losses, and of the weights of the misclassified.</summary>
internal readonly record struct LossTotals(double Weight, double Loss, double ErrorWeight)
{
    public static LossTotals operator +(LossTotals left, LossTotals right) =>
        new(left.Weight + right.Weight, left.Loss + right.Loss, left.ErrorWeight + right.ErrorWeight);
}
