using System.Collections.Concurrent;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Tests.Compute;

public class WorkerTeamTests
{
    private static readonly TimeSpan Patience = TimeSpan.FromMinutes(1);

    /// <summary>Tests run side by side, and on a small machine would otherwise never get the threads that they ask for.</summary>
    [ModuleInitializer]
    internal static void GiveEveryTestItsThreads() => CoreBudget.Process = new CoreBudget(int.MaxValue);

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    [InlineData(2)]
    public void Threads_that_cannot_start_leave_the_work_to_those_that_did(int allowed)
    {
        int attempts = 0;
#pragma warning disable CA2201 // It is what the runtime throws when the system refuses a thread.
        using var team = new WorkerTeam(5, new CoreBudget(8), thread =>
            (attempts++ < allowed ? thread : throw new OutOfMemoryException()).Start());
#pragma warning restore CA2201

        for (int job = 0; job < 3; job++)
        {
            int[] runs = new int[64];
            team.For(runs.Length, (part, _) => Interlocked.Increment(ref runs[part]));
            Assert.All(runs, count => Assert.Equal(1, count));
        }

        Assert.Equal(allowed + 1, attempts);
        Assert.Equal(Enumerable.Range(0, allowed + 1), Meet(team, allowed + 1));
    }

    [Fact]
    public void A_team_that_is_alone_gets_all_its_threads_however_few_the_cores()
    {
        using var team = new WorkerTeam(4, new CoreBudget(1));
        for (int job = 0; job < 20; job++)
        {
            Assert.Equal([0, 1, 2, 3], Meet(team, 4));
            Thread.Sleep(job % 3);
        }
    }

    [Fact]
    public void A_small_job_is_left_to_as_many_workers_as_it_has_parts()
    {
        using var team = new WorkerTeam(6, new CoreBudget(8));
        Meet(team, 6);
        Thread.Sleep(100);
        Meet(team, 2);
        var workers = new ConcurrentBag<int>();
        for (int job = 0; job < 2000; job++)
            team.For(2, (_, worker) => workers.Add(worker));

        // A worker that was held up on its way into the first job may still take a part.
        Assert.InRange(workers.Count(worker => worker > 1), 0, 8);
    }

    [Fact]
    public void Teams_side_by_side_start_workers_only_for_free_cores()
    {
        var cores = new CoreBudget(2);
        int started = 0;
        using var team = new WorkerTeam(2, cores, thread =>
        {
            started++;
            thread.Start();
        });
        using (new WorkerTeam(2, cores))
        {
            team.For(16, (_, worker) => Assert.Equal(0, worker));
            Assert.Equal(0, started);
        }

        Assert.Equal([0, 1], Meet(team, 2));
    }

    [Fact]
    public void Teams_that_come_and_go_run_every_part_once_and_give_back_every_core()
    {
        var cores = new CoreBudget(4);
        Parallel.For(0, 60, new ParallelOptions { MaxDegreeOfParallelism = 3 }, seed =>
        {
            var random = new Random(seed);
            using var team = new WorkerTeam(random.Next(1, 5), cores);
            for (int job = 0; job < 30; job++)
            {
                int[] runs = new int[random.Next(20)];
                team.For(runs.Length, (part, _) => Interlocked.Increment(ref runs[part]));
                Assert.All(runs, count => Assert.Equal(1, count));
                if (random.Next(10) == 0)
                    Thread.Sleep(1);
            }
        });

        cores.AddRun();
        cores.AddRun();
        Assert.Equal([true, true, false], [cores.TryAddWorker(), cores.TryAddWorker(), cores.TryAddWorker()]);
    }

    /// <summary>Runs a job that ends only if this many threads are in it at once, and returns their numbers.</summary>
    private static int[] Meet(WorkerTeam team, int threads)
    {
        using var barrier = new Barrier(threads);
        int[] workers = new int[threads];
        team.For(threads, (part, worker) =>
        {
            workers[part] = worker;
            Assert.True(barrier.SignalAndWait(Patience));
        });
        return [.. workers.Order()];
    }
}
