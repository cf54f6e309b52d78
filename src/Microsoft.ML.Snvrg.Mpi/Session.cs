using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using static Microsoft.ML.Snvrg.Mpi.OpenMpi;

namespace Microsoft.ML.Snvrg.Mpi;

/// <summary>
/// MPI from its initialisation to its end, as a numbered series of runs. Each opens with a handshake, in which a rank says
/// which call it is making. Ranks that are out of step therefore get an error, where MPI would leave them waiting.
/// </summary>
internal sealed unsafe class Session : IDisposable
{
    /// <summary>The purpose of a run that trains. One that combines a user's values has their number for its purpose.</summary>
    public const int Training = -1;

    private const int Leaving = -2;

    private readonly List<MessageBuffer> _retained = [];
    private readonly MessageBuffer _duplicate = new();
    private nint _duplicating;
    private int _duplicates;
    private int _runs;
    private long _messages;
    private long _bytes;

    public Session()
    {
        Load();
        Check(MPI_Initialized(out int initialized));
        if (initialized != 0)
            throw new InvalidOperationException(
                "MPI has already been started in this process, and can be started only once. "
                + "Make one MpiCluster, and use it for every Fit.");
        Check(MPI_Init_thread(0, 0, ThreadSerialized, out int provided));
        if (provided < ThreadSerialized)
            throw new NotSupportedException(
                "This Open MPI was built without support for threads (MPI_THREAD_SERIALIZED). Install one that has it.");

        Check(MPI_Comm_set_errhandler(World, ErrorsReturn));
        Check(MPI_Comm_rank(World, out int rank));
        Check(MPI_Comm_size(World, out int size));
        Rank = rank;
        Size = size;
        _duplicating = NoRequest;
    }

    public int Rank { get; }

    public int Size { get; }

    public long Messages => Interlocked.Read(ref _messages);

    public long Bytes => Interlocked.Read(ref _bytes);

    // Every rank works out the preconditioner and the decisions for itself, so all must round alike.
    private static int ProcessorKind => ((int)RuntimeInformation.ProcessArchitecture << 16) | VectorBits;

    private static int VectorBits => Vector512.IsHardwareAccelerated ? 512 : Vector256.IsHardwareAccelerated ? 256 : 128;

    /// <summary>Opens the next run. Collective.</summary>
    /// <param name="purpose">Which call this rank is making.</param>
    /// <param name="poll">Throws if the run is cancelled.</param>
    public RunCommunicator Open(int purpose, Action poll)
    {
        var abort = new AbortChannel(this, ++_runs, poll);
        RunCommunicator? run = null;
        try
        {
            run = new RunCommunicator(this, Duplicate(abort), abort);
            Handshake(run, purpose);
            return run;
        }
        catch (Exception error)
        {
            // That kind of error reaches every rank by itself.
            if (error is not ClusterException)
                abort.Send(error);
            ((IDisposable?)run ?? abort).Dispose();
            throw;
        }
    }

    /// <summary>Notes one collective, to which this rank gave so many bytes.</summary>
    public void Count(long bytes)
    {
        Interlocked.Increment(ref _messages);
        Interlocked.Add(ref _bytes, bytes);
    }

    /// <summary>Frees memory, or keeps it until the end if an unfinished call may still use it.</summary>
    public void Release(MessageBuffer memory, bool inUse)
    {
        if (inUse)
            _retained.Add(memory);
        else
            memory.Dispose();
    }

    /// <summary>Turns down every run that the others open, until all of them are leaving too.</summary>
    public void Dispose()
    {
        while (!TryLeave())
        {
        }

        Check(MPI_Finalize());
        _retained.ForEach(memory => memory.Dispose());
        _duplicate.Dispose();
    }

    private static string Describe(double purpose) => purpose == Training ? "Fit" : $"Max on {purpose:F0} values";

    private bool TryLeave()
    {
        try
        {
            Open(Leaving, poll: () => { }).Dispose();
            return true;
        }
        catch (ClusterException)
        {
            return false;
        }
    }

    /// <summary>
    /// The run's communicator. A rank must make one for every run, since they are matched by their order, so it first makes up
    /// for any run that it left while waiting here.
    /// </summary>
    private nint Duplicate(AbortChannel abort)
    {
        nint* communicator = _duplicate.Reserve<nint>(1);
        while (true)
        {
            if (_duplicating == NoRequest)
                Check(MPI_Comm_idup(World, communicator, out _duplicating));
            abort.Await(ref _duplicating);
            if (++_duplicates == _runs)
                return *communicator;

            // It is not freed: a rank that had not yet received the abort notice may have sent on it.
        }
    }

    private void Handshake(RunCommunicator run, int purpose)
    {
        // The largest negated value gives the smallest value, so one all-reduce finds both.
        Span<double> max = [purpose == Leaving ? Rank : -1, purpose, -purpose, ProcessorKind, -ProcessorKind];
        run.Max(max);
        double leaver = max[0];
        double highest = max[1];
        double lowest = -max[2];
        bool processorsDiffer = max[3] != -max[4];
        if (highest == Leaving)
            return;

        if (leaver >= 0)
            throw new ClusterException(
                $"Rank {leaver:F0} disposed of its cluster while others called {Describe(highest)}. Its own output may say why. "
                + "Every rank must make the same calls.");
        if (highest != lowest)
            throw new ClusterException(
                $"The ranks are out of step: one called {Describe(lowest)}, and another {Describe(highest)}. "
                + "Every rank must make the same calls in the same order.");
        if (purpose == Training && processorsDiffer)
            throw new ClusterException(
                "The ranks' processors differ in architecture or vector width, so they would not compute the same model. "
                + "Use machines of one kind, or set DOTNET_EnableAVX512=0 on all.");
    }
}
