using System.Diagnostics;
using System.Runtime.ExceptionServices;

namespace Microsoft.ML.Snvrg.Compute;

/// <summary>
/// The threads of one training run. A job is handed over in well under a microsecond and allocates nothing, which
/// the thread pool cannot offer to steps this short. The caller works too and only ever waits for a part that
/// another thread has begun, so a busy machine or a starved pool slows a run but cannot stall it.
/// </summary>
internal sealed class WorkerTeam(int threads) : IDisposable
{
    private static readonly long SpinTicks = Stopwatch.Frequency / 2000;

    private readonly List<Thread> _workers = [];
    private readonly SemaphoreSlim _wake = new(0);
    private Action<int, int>? _job;
    private ExceptionDispatchInfo? _failure;

    // The parts that nobody has begun: the first in the low half, and how many in the high half.
    private long _unclaimed;
    private int _unfinished;
    private int _sleepers;
    private volatile bool _closed;

    /// <summary>The number of threads, the caller's included.</summary>
    public int Size => threads;

    private bool HasUnclaimed => Volatile.Read(ref _unclaimed) >> 32 > 0;

    /// <summary>
    /// Runs <c>job(part, worker)</c> for every part and returns when all are done. A result must depend on the part
    /// alone; the worker, which is below <see cref="Size"/>, is there to pick scratch memory. Calls do not nest.
    /// </summary>
    public void For(int parts, Action<int, int> job)
    {
        if (parts <= 1 || threads == 1)
        {
            for (int part = 0; part < parts; part++)
                job(part, 0);
            return;
        }

        (_job, _unfinished) = (job, parts);
        Interlocked.Exchange(ref _unclaimed, (long)parts << 32);
        Recruit(Math.Min(parts, threads) - 1);
        Drain(0);

        var spinner = default(SpinWait);
        while (Volatile.Read(ref _unfinished) > 0)
            spinner.SpinOnce(sleep1Threshold: -1);
        Interlocked.Exchange(ref _failure, null)?.Throw();
    }

    public void Dispose()
    {
        if (_closed)
            return;
        _closed = true;
        _wake.Release(threads);
        _workers.ForEach(worker => worker.Join());
        _wake.Dispose();
    }

    private void Recruit(int helpers)
    {
        while (_workers.Count < helpers)
            StartWorker(_workers.Count + 1);
        if (Volatile.Read(ref _sleepers) > 0)
            _wake.Release(Interlocked.Exchange(ref _sleepers, 0));
    }

    private void StartWorker(int worker)
    {
        var thread = new Thread(() => Serve(worker)) { IsBackground = true, Name = "SNVRG worker" };
        thread.Start();
        _workers.Add(thread);
    }

    private void Serve(int worker)
    {
        long idleSince = Stopwatch.GetTimestamp();
        var spinner = default(SpinWait);
        while (!_closed)
        {
            if (HasUnclaimed)
            {
                Drain(worker);
                idleSince = Stopwatch.GetTimestamp();
                spinner.Reset();
            }
            else if (Stopwatch.GetTimestamp() - idleSince < SpinTicks)
            {
                spinner.SpinOnce(sleep1Threshold: -1);
            }
            else
            {
                Interlocked.Increment(ref _sleepers);
                if (!HasUnclaimed)
                    _wake.Wait();
                idleSince = Stopwatch.GetTimestamp();
            }
        }
    }

    private void Drain(int worker)
    {
        // Neighbouring workers take from opposite ends, so a part tends to return to the core whose cache holds its rows.
        int fromFront = 1 - (worker % 2);
        for (long range; (range = Volatile.Read(ref _unclaimed)) >> 32 > 0;)
        {
            if (Interlocked.CompareExchange(ref _unclaimed, range - (1L << 32) + fromFront, range) != range)
                continue;
            try
            {
                _job!(fromFront == 1 ? (int)range : (int)range + (int)(range >> 32) - 1, worker);
            }
            catch (Exception error)
            {
                Interlocked.CompareExchange(ref _failure, ExceptionDispatchInfo.Capture(error), null);
            }

            Interlocked.Decrement(ref _unfinished);
        }
    }
}
