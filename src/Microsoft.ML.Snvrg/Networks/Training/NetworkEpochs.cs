using System.Diagnostics;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>Runs a network's epochs: it hands the SNVRG loop this rank's batches, the cluster's oracle and the step rule.</summary>
internal sealed class NetworkEpochs<TVector>
    where TVector : class
{
    /// <summary>How long an epoch may run on once the time is up. One that ends within it can still be saved. Chosen by hand.</summary>
    private static readonly TimeSpan GracePeriod = TimeSpan.FromSeconds(0.5);

    private readonly INetworkEngine<TVector> _engine;
    private readonly TrainingRun _run;
    private readonly Schedule _localSchedule;
    private readonly ClusterOracle<TVector> _oracle;
    private readonly ShuffledOracle<TVector> _shuffled;
    private readonly Epoch<TVector> _epoch;
    private readonly ulong _seed;
    private Stopwatch? _sinceTimeWasUp;

    /// <summary>Collective.</summary>
    public NetworkEpochs(INetworkEngine<TVector> engine, ScaledExamples examples, Recipe recipe, TrainingRun run)
    {
        _engine = engine;
        _run = run;
        _seed = SplitMix.Derive(run.Seed, Cluster.Rank);
        Stepper = new Stepper<TVector>(engine, recipe, ThrowIfOverdue);
        _oracle = new ClusterOracle<TVector>(engine, Stepper, run.Workspace, examples.Share);
        _localSchedule = _oracle.Localize(recipe.Schedule, examples.RowShare);

        // The streams from 0 up are the epochs'.
        _shuffled = new ShuffledOracle<TVector>(_oracle, _localSchedule, SplitMix.Derive(_seed, -1));
        _epoch = new Epoch<TVector>(recipe.Shuffles ? _shuffled : _oracle) { Damping = recipe.Damping };

        Span<double> evaluations = [_localSchedule.EvaluationsPerEpoch(engine.Count)];
        Cluster.Sum(evaluations);
        EvaluationsPerEpoch = evaluations[0];
    }

    public Stepper<TVector> Stepper { get; }

    /// <summary>The cost of an epoch on all ranks.</summary>
    public double EvaluationsPerEpoch { get; }

    private ICluster Cluster => _run.Workspace.Cluster;

    /// <summary>Runs the epoch of this number. Returns false if the time ran out in the middle of it.</summary>
    public bool TryRun(long epoch, double stepSize)
    {
        try
        {
            Stepper.StepSize = stepSize;
            _shuffled.Seek(epoch);
            _epoch.Run(Stepper.X, _localSchedule, _oracle, SplitMix.Derive(_seed, epoch));
            return true;
        }
        catch (TimeoutException) when (_sinceTimeWasUp?.Elapsed > GracePeriod)
        {
            return false;
        }
    }

    /// <summary>
    /// Gives all ranks the same moments and buffers. Doing so at fixed epochs, saved or not, lets any of those be resumed exactly.
    /// </summary>
    public void SyncRanks()
    {
        if (Cluster.Size == 1)
            return;

        _oracle.Average(Stepper.FirstMoment);
        _oracle.Average(Stepper.SecondMoment);
        if (_engine.Buffers is { Length: > 0 } buffers)
        {
            _oracle.Average(buffers.AsSpan());
            _engine.Buffers = buffers;
        }
    }

    /// <summary>Leaves an epoch that is too long to wait for. Ranks cannot, since they would not all leave at the same step.</summary>
    private void ThrowIfOverdue()
    {
        if (Cluster.Size > 1 || !_run.CheckClock().TimeIsUp)
            return;
        _sinceTimeWasUp ??= Stopwatch.StartNew();
        if (_sinceTimeWasUp.Elapsed > GracePeriod)
            throw new TimeoutException();
    }
}
