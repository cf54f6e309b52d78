using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Mpi;

namespace Microsoft.ML.Snvrg;

/// <summary>
/// The processes of an Open MPI job, to be given as <see cref="SnvrgOptions.Cluster"/>. Make one when the program starts,
/// use it for any number of fits, and dispose of it on every rank before the program ends.
/// </summary>
/// <remarks>
/// It may be used from any thread, one call at a time, and every rank must make the same calls in the same order. When a
/// call fails on one rank, it throws <see cref="InvalidOperationException"/> on the others, with that rank's number and cause.
/// </remarks>
public sealed class MpiCluster : Cluster, IDisposable
{
    private readonly Session? _session;
    private State _state;

    /// <summary>
    /// Joins the job that <c>mpirun</c> or <c>srun --mpi=pmix</c> started. A process that was started alone is a cluster of one, and needs
    /// no MPI.
    /// </summary>
    /// <exception cref="NotSupportedException">
    /// Open MPI is missing, or another MPI is in its place, or a plain <c>srun</c> started several tasks.
    /// </exception>
    /// <exception cref="InvalidOperationException">This process has joined its job before.</exception>
    public MpiCluster() => _session = Installation.IsLaunched(Environment.GetEnvironmentVariable) ? new Session() : null;

    private enum State
    {
        Idle,
        Busy,
        Disposed,
    }

    /// <inheritdoc/>
    public override int Rank => _session?.Rank ?? 0;

    /// <inheritdoc/>
    public override int Size => _session?.Size ?? 1;

    /// <summary>The collective operations that this rank has taken part in. How many packets carry each is MPI's choice.</summary>
    public long MessagesSent => _session?.Messages ?? 0;

    /// <summary>The bytes that this rank has contributed to those operations.</summary>
    public long BytesSent => _session?.Bytes ?? 0;

    /// <summary>Replaces each value by its largest over the ranks, as for scaling all shards alike. Every rank must call it.</summary>
    /// <param name="values">The same number of values on every rank, none of them NaN.</param>
    /// <param name="cancellationToken">Cancels the wait for the other ranks.</param>
    public void Max(Span<double> values, CancellationToken cancellationToken = default)
    {
        using var run = Open(values.Length, cancellationToken.ThrowIfCancellationRequested);
        try
        {
            if (values.Contains(double.NaN))
                throw new ArgumentException(
                    $"Value {values.IndexOf(double.NaN)} is NaN, which has no order. Give negative infinity for a value that is missing.",
                    nameof(values));
            run.Max(values);
        }
        catch (Exception error)
        {
            run.Abandon(error);
            throw;
        }
    }

    /// <summary>Waits until every rank is disposing, and ends MPI. Meanwhile a call on any other rank throws, and names this one.</summary>
    public void Dispose()
    {
        if (_state == State.Disposed)
            return;
        Enter(State.Disposed);
        _session?.Dispose();
    }

    internal override ICluster Join(Action poll) => Open(Session.Training, poll);

    private ICluster Open(int purpose, Action poll)
    {
        ObjectDisposedException.ThrowIf(_state == State.Disposed, this);
        return _session is null ? SingleProcess.Instance : OpenExclusively(_session, purpose, poll);
    }

    private RunCommunicator OpenExclusively(Session session, int purpose, Action poll)
    {
        Enter(State.Busy);
        RunCommunicator? run = null;
        try
        {
            return run = session.Open(purpose, poll);
        }
        finally
        {
            if (run is null)
                Exit();
            else
                run.Closed = Exit;
        }
    }

    private void Enter(State state)
    {
        var found = Interlocked.CompareExchange(ref _state, state, State.Idle);
        ObjectDisposedException.ThrowIf(found == State.Disposed, this);
        if (found == State.Busy)
            throw new InvalidOperationException(
                "The cluster is in use by another call. Ranks match their calls by order, so make them one at a time.");
    }

    private void Exit() => Interlocked.Exchange(ref _state, State.Idle);
}
