using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using static Microsoft.ML.Snvrg.Mpi.OpenMpi;

namespace Microsoft.ML.Snvrg.Mpi;

/// <summary>
/// MPI from its initialisation to its end, as a numbered series of runs. Each opens with a roll call, in which a rank says
/// what it has come for. Ranks that are out of step therefore get an error, where MPI would leave them waiting.
/// </summary>
internal sealed unsafe class Session : IDisposable
{
    /// <summary>The purpose of a run that trains. One that combines a user's values has their number for its purpose.</summary>
    public const int Training = -1;

    private const int Leaving = -2;

    private readonly List<Scratch> _lent = [];
    private readonly Scratch _duplicate = new();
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
            throw new InvalidOperationException("MPI has already been started in this process, and can be started only once. Make one MpiCluster, and use it for every Fit.");
        Check(MPI_Init_thread(0, 0, ThreadSerialized, out int provided));
        if (provided < ThreadSerialized)
            throw new NotSupportedException("This Open MPI was built without support for threads (MPI_THREAD_SERIALIZED). Install one that has it.");

        Check(MPI_Comm_set_errhandler(World, ErrorsReturn));
        Check(MPI_Comm_rank(World, out int rank));
        Check(MPI_Comm_size(World, out int size));
        (Rank, Size, _duplicating) = (rank, size, NoRequest);
    }

    public int Rank { get; }

    public int Size { get; }

    public long Messages => Interlocked.Read(ref _messages);

    public long Bytes => Interlocked.Read(ref _bytes);

    // Every rank works out the metric and the decisions for itself, so all must round alike.
    private static int Arithmetic => (1024 * (int)RuntimeInformation.ProcessArchitecture) + (Vector512.IsHardwareAccelerated ? 512 : Vector256.IsHardwareAccelerated ? 256 : 128);

    /// <summary>Opens the next run. Collective.</summary>
    /// <param name="purpose">What this rank has come for.</param>
    /// <param name="poll">Throws if the run is cancelled.</param>
    public Line Open(int purpose, Action poll)
    {
        var alarm = new Alarm(this, ++_runs, poll);
        Line? line = null;
        try
        {
            line = new Line(this, Duplicate(alarm), alarm);
            CallRoll(line, purpose);
            return line;
        }
        catch (Exception error)
        {
            // That kind of error reaches every rank by itself.
            if (error is not ClusterException)
                alarm.Raise(error);
            ((IDisposable?)line ?? alarm).Dispose();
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
    public void Release(Scratch memory, bool inUse)
    {
        if (inUse)
            _lent.Add(memory);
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
        _lent.ForEach(memory => memory.Dispose());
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
    private nint Duplicate(Alarm alarm)
    {
        nint* communicator = _duplicate.Reserve<nint>(1);
        while (true)
        {
            if (_duplicating == NoRequest)
                Check(MPI_Comm_idup(World, communicator, out _duplicating));
            alarm.Await(ref _duplicating);
            if (++_duplicates == _runs)
                return *communicator;

            // It is not freed: a rank that had not yet heard the alarm may have sent on it.
        }
    }

    private void CallRoll(Line line, int purpose)
    {
        Span<double> most = [purpose == Leaving ? Rank : -1, purpose, -purpose, Arithmetic, -Arithmetic];
        line.Max(most);
        var (leaver, highest, lowest) = (most[0], most[1], -most[2]);
        if (highest == Leaving)
            return;

        if (leaver >= 0)
            throw new ClusterException($"Rank {leaver:F0} disposed of its cluster while others called {Describe(highest)}. Its own output may say why. Every rank must make the same calls.");
        if (highest != lowest)
            throw new ClusterException($"The ranks are out of step: one called {Describe(lowest)}, and another {Describe(highest)}. Every rank must make the same calls in the same order.");
        if (purpose == Training && most[3] != -most[4])
            throw new ClusterException("The ranks' processors differ in architecture or vector width, so they would not compute the same model. Use machines of one kind, or set DOTNET_EnableAVX512=0 on all.");
    }
}
