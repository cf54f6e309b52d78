using System.Diagnostics;
using System.Runtime.ExceptionServices;

namespace Microsoft.ML.Snvrg.Compute;

/// <summary>
/// The threads of one training run. A job is handed over in well under a microsecond and allocates nothing, which
/// the thread pool cannot offer to steps this short. The caller works too and only ever waits for a part that
/// another thread has begun, so a busy machine or a starved pool slows a run but cannot stall it.
/// </summary>
internal sealed class WorkerTeam : IDisposable
{
    // An idle worker spins for half a millisecond before it sleeps, which spans the gap between two steps. Chosen by hand.
    private static readonly long SpinTicks = Stopwatch.Frequency / 2000;

    private readonly List<Worker> _workers = [];
    private readonly CoreBudget _cores;
    private readonly Action<Thread> _start;
    private Action<int, int>? _job;
    private ExceptionDispatchInfo? _failure;

    // The parts that nobody has begun: the first in the low half, and how many in the high half.
    private long _unclaimed;
    private int _unfinished;
    private int _maxWorkers;

    // The workers that the present job has use for. The others leave it alone, and so fall asleep.
    private volatile int _wanted;
    private volatile bool _closed;

    /// <param name="threads">The most threads to use, the caller's included.</param>
    /// <param name="cores">The cores to share with other teams, or null for the process's.</param>
    /// <param name="start">Starts a thread, or null to do so in the usual way.</param>
    public WorkerTeam(int threads, CoreBudget? cores = null, Action<Thread>? start = null)
    {
        Size = threads;
        _maxWorkers = threads - 1;
        _start = start ?? (thread => thread.Start());
        _cores = cores ?? CoreBudget.Process;
        _cores.AddRun();
    }

    /// <summary>The most threads that a job runs on, the caller's included.</summary>
    public int Size { get; }

    /// <summary>
    /// Runs <c>job(part, worker)</c> for every part and returns when all are done. A result must depend on the part
    /// alone; the worker, which is below <see cref="Size"/>, is there to pick scratch memory. Calls do not nest.
    /// </summary>
    public void For(int parts, Action<int, int> job)
    {
        if (parts <= 1 || _maxWorkers == 0)
        {
            var clock = parts > 1 ? PhaseClock.Current : null;
            long start = clock is null ? 0 : Stopwatch.GetTimestamp();
            for (int part = 0; part < parts; part++)
                job(part, 0);
            clock?.AddJob(parts, start);
            return;
        }

        _job = job;
        _unfinished = parts;
        _wanted = Math.Min(parts - 1, _maxWorkers);
        Interlocked.Exchange(ref _unclaimed, (long)parts << 32);
        Recruit();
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
        _workers.ForEach(worker => worker.Signal.Release());
        foreach (var worker in _workers)
        {
            worker.Thread.Join();
            worker.Signal.Dispose();
        }

        _cores.RemoveRun();
    }

    /// <summary>Starts or wakes the workers that the job wants, as far as there are cores for them.</summary>
    private void Recruit()
    {
        for (int i = 0; i < _wanted; i++)
        {
            bool exists = i < _workers.Count;
            if (exists && !_workers[i].IsAsleep)
                continue;
            if (!_cores.TryAddWorker())
                return;
            if (!(exists ? _workers[i].TryWake() : TryStartWorker()))
                _cores.RemoveWorker();
        }
    }

    /// <summary>The job is already under way, so a thread that the system refuses must not end it. The team does without.</summary>
    private bool TryStartWorker()
    {
        try
        {
            var worker = new Worker(_workers.Count + 1, Serve);
            _workers.EnsureCapacity(worker.Number);
            _start(worker.Thread);
            _workers.Add(worker);
            return true;
        }
        catch (Exception error) when (error is OutOfMemoryException or ThreadStartException)
        {
            _maxWorkers = _workers.Count;
            _wanted = _maxWorkers;
            return false;
        }
    }

    private bool HasWorkFor(Worker worker) => Volatile.Read(ref _unclaimed) >> 32 > 0 && worker.Number <= _wanted;

    private void Serve(Worker worker)
    {
        while (true)
        {
            WorkUntilIdle(worker);

            // A job that was published just now saw this worker awake, and will not wake it.
            worker.MarkAsleep();
            if (HasWorkFor(worker) && !_cores.IsOverdrawn && worker.TryMarkAwake())
                continue;

            _cores.RemoveWorker();
            worker.Signal.Wait();

            // Only a job marks a sleeper awake, so this is the signal that the team is closed.
            if (worker.IsAsleep)
                return;
        }
    }

    private void WorkUntilIdle(Worker worker)
    {
        long idleSince = Stopwatch.GetTimestamp();
        var spinner = default(SpinWait);
        while (!_closed && !_cores.IsOverdrawn && Stopwatch.GetTimestamp() - idleSince < SpinTicks)
        {
            if (HasWorkFor(worker))
            {
                Drain(worker.Number);
                idleSince = Stopwatch.GetTimestamp();
                spinner.Reset();
            }
            else
            {
                spinner.SpinOnce(sleep1Threshold: -1);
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

    private sealed class Worker
    {
        private bool _isAsleep;

        public Worker(int number, Action<Worker> serve)
        {
            Number = number;
            Thread = new Thread(() => serve(this)) { IsBackground = true, Name = "SNVRG worker" };
        }

        /// <summary>From 1, since the caller is 0.</summary>
        public int Number { get; }

        public Thread Thread { get; }

        public SemaphoreSlim Signal { get; } = new(0);

        public bool IsAsleep => Volatile.Read(ref _isAsleep);

        public void MarkAsleep() => Interlocked.Exchange(ref _isAsleep, true);

        public bool TryMarkAwake() => Interlocked.Exchange(ref _isAsleep, false);

        public bool TryWake()
        {
            if (!TryMarkAwake())
                return false;
            Signal.Release();
            return true;
        }
    }
}
