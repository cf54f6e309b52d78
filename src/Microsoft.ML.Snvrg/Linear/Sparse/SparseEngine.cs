using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Linear.Sparse;

/// <summary>What one epoch of sparse steps starts from.</summary>
/// <param name="Loss">The loss.</param>
/// <param name="Scores">Each row's scores at the start.</param>
/// <param name="Slopes">Each row's weighted slopes there, which were kept from the full gradient.</param>
/// <param name="Gradient">The objective's gradient there.</param>
/// <param name="Preconditioner">The preconditioner.</param>
/// <param name="Schedule">A schedule whose base batch is all the rows.</param>
/// <param name="StepSize">η.</param>
internal sealed record SparseEpoch(
    LossFunction Loss,
    float[] Scores,
    float[] Slopes,
    float[] Gradient,
    SparsePreconditioner Preconditioner,
    Schedule Schedule,
    float StepSize);

/// <summary>
/// The finite sum and the step rule for wide, sparse rows. Every estimate is the base gradient plus multiples of a few rows. The base
/// gradient's part of a step is the same each time, so it is only counted, and a step costs what its rows' nonzeros do.
/// </summary>
/// <remarks>
/// The two steps of an innermost loop of length 2 share their coarse estimate. So the first is put off until the correction
/// between them, which scores its rows, moves twice along that estimate at once, and scores them again. The first scores are the
/// reference point's, and the iterate's lie halfway. That spares a copy and a step.
/// </remarks>
/// <param name="rows">All the rows, in memory.</param>
/// <param name="pool">The terms that batches are drawn from.</param>
/// <param name="layout">The vectors' layout on the host.</param>
/// <param name="workspace">The run's resources.</param>
internal sealed unsafe class SparseEngine(RowStore rows, ImportancePool pool, Layout layout, Workspace workspace)
    : IGradientOracle<SparseVector>, IStepRule<SparseVector>
{
    private readonly int _lanes = InterleavedMatrix.LanesFor(layout.Outputs);
    private readonly InterleavedMatrix _drift = new(layout, workspace.Team);
    private readonly float[] _hostDrift = new float[layout.Length];
    private readonly RowChunk _chunk = new(layout);
    private readonly int[] _indices = new int[RowChunk.Capacity];
    private readonly float[] _scoresBefore = new float[RowChunk.Capacity * InterleavedMatrix.LanesFor(layout.Outputs)];
    private readonly float[] _scoreChanges = new float[RowChunk.Capacity * InterleavedMatrix.LanesFor(layout.Outputs)];
    private readonly List<SparseVector> _vectors = [];

    // The rows that this epoch has stepped along, so that a copy need take only their columns.
    private readonly List<Row> _moved = [];
    private int _movedAtLastCopy;
    private bool _copiesPoints;
    private SparseEpoch _epoch = null!;

    // The innermost level if its steps go in pairs, and the level of the last estimate.
    private int? _pairedLevel;
    private int _level;

    public int Count => pool.Count;

    public SparseVector NewVector()
    {
        _vectors.Add(new SparseVector());
        return _vectors[^1];
    }

    /// <summary>Puts every point at the epoch's start.</summary>
    public void Begin(SparseEpoch epoch)
    {
        _epoch = epoch;
        _pairedLevel = epoch.Schedule is { Levels: > 1, LoopLengths: [.., 2], BatchSizes: [.., <= RowChunk.Capacity] }
            ? epoch.Schedule.Levels
            : null;
        _copiesPoints = epoch.Schedule.Levels > (_pairedLevel is null ? 1 : 2);
        _level = 0;
        _moved.Clear();
        _movedAtLastCopy = 0;
        ForEachOutput(output => epoch.Preconditioner.Step(
            layout.Output(epoch.Gradient, output), layout.Bias, epoch.StepSize, layout.Output(_hostDrift, output)));
        _drift.Load(_hostDrift);
        SparsePoint[] points = [.. _vectors.Select(vector => vector.Point).OfType<SparsePoint>()];
        workspace.Team.For(points.Length, (point, _) => points[point].Reset());
    }

    /// <summary>A point that has been stepped, in full, given the one that the epoch started from.</summary>
    public float[] Read(SparseVector x, float[] start)
    {
        var point = x.Point!;
        float[] result = GC.AllocateUninitializedArray<float>(layout.Length);
        point.Moves.Store(result);
        ForEachOutput(output =>
        {
            var own = layout.Output(result, output);
            TensorPrimitives.MultiplyAdd<float>(layout.Output(_hostDrift, output), point.Steps, own, own);
            TensorPrimitives.MultiplyAdd<float>(_epoch.Preconditioner.Shift, -point.Total[output], own, own);
            TensorPrimitives.Add<float>(layout.Output(start, output), own, own);
        });
        return result;
    }

    /// <summary>
    /// Copies the iterate into a reference point. One that is still at the start needs nothing, nor does one that serves only a pair.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Copy(SparseVector source, SparseVector destination)
    {
        if (source.Point is not { Steps: > 0 } from || _level + 1 == _pairedLevel)
            return;

        var to = PointOf(destination);
        foreach (var row in CollectionsMarshal.AsSpan(_moved)[to.MovedRows..])
            SparseKernels.CopyLines(row, from.Moves.Pointer, _lanes, to.Moves.Pointer);
        BiasOf(from).CopyTo(BiasOf(to));
        from.Total.CopyTo(to.Total, 0);
        to.Steps = from.Steps;
        to.MovedRows = _movedAtLastCopy = _moved.Count;
    }

    /// <summary>The batch is all the terms and the point is the start, so this is the base gradient alone.</summary>
    public void Gradient(in Batch batch, SparseVector x, SparseVector estimate) => Restart(estimate, coarse: null, terms: 0);

    /// <summary>Damps each row by its own leverage, in place of one <paramref name="damping"/> for all.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Correct(in Batch batch, SparseVector x, SparseVector reference, SparseVector coarse, float damping, SparseVector estimate)
    {
        var result = Restart(estimate, coarse.Estimate, batch.Count);
        _level = batch.Level;
        for (int first = 0; first < batch.Count; first += RowChunk.Capacity)
        {
            workspace.Poll();
            int count = Math.Min(RowChunk.Capacity, batch.Count - first);
            for (int i = 0; i < count; i++)
                _indices[i] = pool.RowOf(batch[first + i]);
            _chunk.Take(rows, new Batch(_indices, count), 0, count);
            FindChanges(x.Point!, reference.Point, coarse.Estimate!);
            AddTerms(result, _epoch.StepSize / batch.Count, _epoch.Schedule.StepsBetweenRefreshes(batch.Level));
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Step(SparseVector x, SparseVector estimate)
    {
        var point = PointOf(x);
        if (_pairedLevel is null)
            Advance(point, estimate.Estimate!, steps: 1);
        else if (_level == _pairedLevel)
            StepAlong(estimate.Estimate!, point, steps: 1);
    }

    private SparsePoint PointOf(SparseVector vector) =>
        vector.Point ??= new SparsePoint(new InterleavedMatrix(layout, workspace.Team), _lanes);

    private Span<float> BiasOf(SparsePoint point) => point.Moves.Values.Slice(layout.Bias * _lanes, _lanes);

    private void ForEachOutput(Action<int> visit) => workspace.Team.For(layout.Outputs, (output, _) => visit(output));

    private SparseEstimate Restart(SparseVector vector, SparseEstimate? coarse, int terms)
    {
        var estimate = vector.Estimate ??= new SparseEstimate();
        estimate.Coarse = coarse;
        estimate.Terms.Clear();
        estimate.ListedAt = -1;
        if (estimate.Coefficients.Length < terms * _lanes)
            estimate.Coefficients = new float[terms * _lanes];
        return estimate;
    }

    /// <summary>
    /// Leaves the change of the chunk's slopes since the reference point in its scores, and that of its scores in
    /// <see cref="_scoreChanges"/>.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void FindChanges(SparsePoint point, SparsePoint? reference, SparseEstimate coarse)
    {
        int length = _chunk.ScoreLength;
        _chunk.ScoreBoth(point.Moves, _drift);
        CompleteScores(point, _chunk.Scores);
        bool referenceIsStart = false;
        if (_level == _pairedLevel)
        {
            var scores = _chunk.Scores.AsSpan(0, length);
            scores.CopyTo(_scoresBefore);
            Advance(point, coarse, steps: 2);
            Score(point, _chunk.Scores);
            TensorPrimitives.AddMultiply(scores, _scoresBefore.AsSpan(0, length), 0.5f, scores);
        }
        else if (reference is { Steps: > 0 })
        {
            Score(reference, _scoresBefore);
        }
        else
        {
            Gather(_epoch.Scores, _scoresBefore);
            referenceIsStart = true;
        }

        Subtract(_chunk.Scores, _scoresBefore, _scoreChanges, length);
        if (referenceIsStart)
            Gather(_epoch.Slopes, _scoresBefore);
        else
            _chunk.Differentiate(_epoch.Loss, LossPart.Slope, _scoresBefore);
        _chunk.Differentiate(_epoch.Loss, LossPart.Slope, _chunk.Scores);
        Subtract(_chunk.Scores, _scoresBefore, _chunk.Scores, length);
    }

    private void Score(SparsePoint point, float[] scores)
    {
        _chunk.Score<RowKernels.Plain>(point.Moves, scores);
        CompleteScores(point, scores);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Subtract(float[] left, float[] right, float[] difference, int length) =>
        TensorPrimitives.Subtract<float>(left.AsSpan(0, length), right.AsSpan(0, length), difference);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Gather(float[] linesOfAll, float[] lines)
    {
        for (int i = 0; i < _chunk.Rows.Length; i++)
            linesOfAll.AsSpan(_indices[i] * _lanes, _lanes).CopyTo(lines.AsSpan(i * _lanes));
    }

    /// <summary>Adds to the scores of a point's moves those of the start, the drift and the centring.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void CompleteScores(SparsePoint point, float[] scores)
    {
        float[] start = _epoch.Scores, drift = _chunk.OtherScores, total = point.Total;
        float steps = point.Steps;
        for (int i = 0; i < _chunk.Rows.Length; i++)
        {
            float shift = _epoch.Preconditioner.RowShifts[_indices[i]];
            for (int output = 0, at = i * _lanes, own = _indices[i] * _lanes; output < layout.Outputs; output++, at++, own++)
                scores[at] = start[own] + (scores[at] + (steps * drift[at]) - (shift * total[output]));
        }
    }

    /// <summary>
    /// A step along a row moves that row's own score, and for a long row by far more than it should. Each is therefore shortened to
    /// what an implicit step would be (Toulis and Airoldi, 2017). Corrections vanish at a stationary point, so this moves none of those.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddTerms(SparseEstimate estimate, float stepPerTerm, long uses)
    {
        for (int i = 0; i < _chunk.Rows.Length; i++)
        {
            ReadOnlySpan<float> slopeChange = _chunk.Scores.AsSpan(i * _lanes, layout.Outputs),
                scoreChange = _scoreChanges.AsSpan(i * _lanes, layout.Outputs);
            float squares = 0, products = 0;
            for (int output = 0; output < slopeChange.Length; output++)
            {
                squares += slopeChange[output] * slopeChange[output];
                products += slopeChange[output] * scoreChange[output];
            }

            float curvature = products == 0 ? 0 : squares / Math.Abs(products);
            float step = stepPerTerm * pool.WeightOf(_indices[i]);
            step /= 1 + (uses * step * curvature * _epoch.Preconditioner.RowGains[_indices[i]]);
            var coefficients = estimate.Coefficients.AsSpan(estimate.Terms.Count * _lanes, layout.Outputs);
            for (int output = 0; output < coefficients.Length; output++)
                coefficients[output] = -step * slopeChange[output];
            estimate.Terms.Add((_chunk.Rows[i], _indices[i]));
        }
    }

    private void Advance(SparsePoint point, SparseEstimate estimate, int steps)
    {
        point.Steps += steps;
        for (var level = estimate; level is not null; level = level.Coarse)
            StepAlong(level, point, steps);
    }

    /// <summary>Moves along an estimate's own rows.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void StepAlong(SparseEstimate estimate, SparsePoint point, float steps)
    {
        var preconditioner = _epoch.Preconditioner;
        var bias = BiasOf(point);
        float[] total = point.Total;
        bool listed = estimate.ListedAt >= _movedAtLastCopy;
        estimate.ListedAt = listed ? estimate.ListedAt : _moved.Count;
        fixed (float* diagonal = preconditioner.Diagonal, lines = estimate.Coefficients)
        {
            float* coefficients = lines;
            foreach (var (row, index) in CollectionsMarshal.AsSpan(estimate.Terms))
            {
                SparseKernels.AddScaled(row, diagonal, steps, coefficients, _lanes, point.Moves.Pointer);
                float biasGain = preconditioner.BiasGain - preconditioner.RowShifts[index];
                for (int output = 0; output < layout.Outputs; output++)
                {
                    bias[output] += steps * biasGain * coefficients[output];
                    total[output] += steps * coefficients[output];
                }

                if (_copiesPoints && !listed)
                    _moved.Add(row);
                coefficients += _lanes;
            }
        }
    }
}
