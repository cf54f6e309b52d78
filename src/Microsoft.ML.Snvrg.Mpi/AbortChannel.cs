using System.Diagnostics;
using System.Runtime.InteropServices;
using System.Text;
using System.Text.Unicode;
using static Microsoft.ML.Snvrg.Mpi.OpenMpi;

namespace Microsoft.ML.Snvrg.Mpi;

/// <summary>
/// How a rank that leaves a run tells the others, and the wait that listens for it. A notice is tagged with its run's
/// number, so one that comes late, or from a second rank that failed at the same moment, cannot disturb another run.
/// </summary>
internal sealed unsafe class AbortChannel : IDisposable
{
    // Small enough that Open MPI sends it without waiting for the receiver. The text ends with a zero.
    private const int NoticeBytes = 2048;

    // How long a wait spins, then yields, and how long a notice is given to leave. All chosen by hand.
    private static readonly TimeSpan MaxSpin = TimeSpan.FromMicroseconds(50);
    private static readonly TimeSpan MaxYield = TimeSpan.FromMilliseconds(50);
    private static readonly TimeSpan MaxDelivery = TimeSpan.FromSeconds(2);

    private readonly Session _session;
    private readonly int _run;
    private readonly Action _poll;
    private readonly MessageBuffer _inbox = new();
    private readonly byte* _notice;
    private nint _receiving;
    private bool _isAborted;

    public AbortChannel(Session session, int run, Action poll)
    {
        _session = session;
        _run = run;
        _poll = poll;
        _notice = _inbox.Reserve<byte>(NoticeBytes);
        Check(MPI_Irecv(_notice, NoticeBytes, OpenMpi.Byte, AnySource, run, World, out _receiving));
    }

    /// <summary>Waits for a request, or throws and leaves it pending if the run is cancelled or another rank has left it.</summary>
    /// <exception cref="ClusterException">Another rank has left.</exception>
    public void Await(ref nint request)
    {
        for (long start = Stopwatch.GetTimestamp(); !IsDone(ref request); Pause(start))
        {
            _poll();
            if (IsDone(ref _receiving))
            {
                _isAborted = true;
                throw new ClusterException(Marshal.PtrToStringUTF8((nint)_notice)!);
            }
        }
    }

    /// <summary>Sends the cause to every other rank, unless one of them has already done so. It never throws.</summary>
    public void Send(Exception cause)
    {
        if (_isAborted)
            return;
        _isAborted = true;

        var outbox = new MessageBuffer();
        byte* notice = outbox.Reserve<byte>(NoticeBytes);
        Utf8.FromUtf16(Describe(cause), new Span<byte>(notice, NoticeBytes - 1), out _, out int length);
        notice[length] = 0;
        var sends = new List<nint>();
        for (int rank = 0; rank < _session.Size; rank++)
        {
            if (rank != _session.Rank && MPI_Isend(notice, length + 1, OpenMpi.Byte, rank, _run, World, out nint send) == 0)
                sends.Add(send);
        }

        // MPI moves messages only while it is being called. A rank too busy to accept a connection gets its notice at this one's next call.
        static bool IsOver(nint send) => MPI_Test(ref send, out int done) != 0 || done != 0;
        for (long start = Stopwatch.GetTimestamp(); sends.Count > 0 && Stopwatch.GetElapsedTime(start) < MaxDelivery; Pause(start))
            sends.RemoveAll(IsOver);
        _session.Release(outbox, inUse: sends.Count > 0);
    }

    public void Dispose()
    {
        bool stopped = _receiving == NoRequest || (MPI_Cancel(ref _receiving) == 0 && MPI_Wait(ref _receiving) == 0);
        _session.Release(_inbox, inUse: !stopped);
    }

    private static bool IsDone(ref nint request)
    {
        Check(MPI_Test(ref request, out int done));
        return done != 0;
    }

    /// <summary>A short wait stays on the core for speed, a longer one offers it to ranks that share it, and a long one sleeps.</summary>
    private static void Pause(long start)
    {
        var waited = Stopwatch.GetElapsedTime(start);
        if (waited > MaxYield)
            Thread.Sleep(1);
        else if (waited > MaxSpin)
            Thread.Yield();
    }

    // ML.NET's cursors wrap what went wrong in an exception that says only that something did.
    private string Describe(Exception cause)
    {
        var text =
            new StringBuilder(
                $"Rank {_session.Rank} {(cause is OperationCanceledException ? "was cancelled" : "failed")}, "
                + "so training stopped on all ranks:");
        for (var error = cause; error is not null; error = error.InnerException)
        {
            if (!text.ToString().Contains(error.Message.TrimEnd('.'), StringComparison.Ordinal))
                text.Append(' ').Append(error.Message);
        }

        return text.ToString();
    }
}

/// <summary>The run cannot go on because of another rank, and every rank learns so. The message gives the cause.</summary>
internal sealed class ClusterException(string message) : InvalidOperationException(message);
