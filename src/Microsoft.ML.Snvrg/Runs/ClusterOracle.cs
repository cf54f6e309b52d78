using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Runs;

/// <summary>
/// The finite sum that the ranks hold between them, with its step rule, for the one loop to run on. Each rank draws
/// its share of every batch. The outer levels' estimates are averaged over the ranks. The innermost level's batches are
/// too small to be worth a message, so there each rank steps alone, and the iterates are averaged when that loop ends.
/// On a single process it adds nothing.
/// </summary>
/// <param name="engine">This rank's rows.</param>
/// <param name="rule">This rank's step.</param>
/// <param name="workspace">The ranks, and the cancellation check that is made before each step.</param>
/// <param name="share">This rank's part of the total row weight.</param>
internal sealed class ClusterOracle<TVector>(IEngine<TVector> engine, IStepRule<TVector> rule, Workspace workspace, double share)
    : IGradientOracle<TVector>, IStepRule<TVector>
{
    private readonly float[] _message = new float[workspace.Cluster.Size > 1 ? engine.Dimension : 0];
    private int _localLevel;
    private int _localSteps;
    private int _stepsAlone;
    private long _stepsPerEpoch;
    private long _steps;

    public int Count => engine.Count;

    public bool WantsBatchesAhead => engine.WantsBatchesAhead;

    /// <summary>Readies for epochs of <paramref name="schedule"/>, and returns it with this rank's batch sizes.</summary>
    /// <param name="schedule">The schedule over all ranks.</param>
    /// <param name="rowShare">This rank's part of the rows.</param>
    /// <param name="stepAlone">False to average the innermost level too. The same on every rank.</param>
    public Schedule Localize(Schedule schedule, double rowShare, bool stepAlone = true)
    {
        if (workspace.Cluster.Size == 1)
            return schedule;

        // With fewer than two levels, stepping alone would leave nothing shared but the base gradient.
        bool alone = stepAlone && schedule.Levels >= 2;
        _localLevel = alone ? schedule.Levels : -1;
        _localSteps = alone ? schedule.LoopLengths[^1] : 1;
        _stepsAlone = 0;
        _stepsPerEpoch = schedule.StepsPerEpoch;
        _steps = 0;
        int Part(int size) => size == Schedule.AllRows ? size : Math.Max(1, (int)Math.Ceiling(size * rowShare));
        return new Schedule(Part(schedule.BaseBatchSize), schedule.LoopLengths, [.. schedule.BatchSizes.Select(Part)]);
    }

    public void Announce(Span<Batch> batches) => engine.Announce(batches);

    public TVector NewVector() => engine.NewVector();

    public void Copy(TVector source, TVector destination) => engine.Copy(source, destination);

    public void Gradient(in Batch batch, TVector x, TVector estimate)
    {
        if (batch.Count > 0)
            engine.Gradient(batch, x, estimate);
        Average(estimate);
    }

    public void Correct(in Batch batch, TVector x, TVector reference, TVector coarse, float damping, TVector estimate)
    {
        if (batch.Count > 0)
            engine.Correct(batch, x, reference, coarse, damping, estimate);
        if (batch.Level != _localLevel)
            Average(estimate);
    }

    public void Step(TVector x, TVector estimate)
    {
        workspace.Poll();
        rule.Step(x, estimate);
        if (_localSteps > 1 && ++_stepsAlone == _localSteps)
        {
            _stepsAlone = 0;
            Average(x);
        }
        else if (_localSteps == 1 && !engine.RoundsAlikeOnEveryRank && ++_steps % _stepsPerEpoch == 0)
        {
            // The ranks took the same steps, but may have rounded them differently.
            TakeFromFirstRank(x);
        }
    }

    /// <summary>Replaces a vector by its mean over the ranks, each counted by its share of the weight.</summary>
    public void Average(TVector vector)
    {
        if (workspace.Cluster.Size == 1)
            return;
        engine.Read(vector, _message);
        Average(_message.AsSpan());
        engine.Write(_message, vector);
    }

    /// <inheritdoc cref="Average(TVector)"/>
    public void Average(Span<float> values)
    {
        // A rank with no rows holds whatever its steps left, which may not even be finite.
        if (share == 0)
            values.Clear();
        TensorPrimitives.Multiply(values, (float)share, values);
        workspace.Cluster.Sum(values);
    }

    private void TakeFromFirstRank(TVector vector)
    {
        if (workspace.Cluster.Rank == 0)
            engine.Read(vector, _message);
        else
            Array.Clear(_message);
        workspace.Cluster.Sum(_message);
        engine.Write(_message, vector);
    }
}
