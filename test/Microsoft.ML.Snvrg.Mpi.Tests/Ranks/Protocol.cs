using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Mpi.Tests.Ranks;

/// <summary>
/// Steps that use the cluster without a trainer. Each asserts on its own rank. A notice of failure can overtake the end of
/// the collective before it, so a rank that expects one expects it from its Join onwards.
/// </summary>
internal static class Protocol
{
    private static readonly Dictionary<string, Action<MpiCluster, string>> All = new()
    {
        ["reductions are right and alike to the bit"] = (cluster, _) => Reductions(cluster),
        ["messages of any length are exchanged"] = (cluster, _) => Exchange(cluster),
        ["traffic is counted"] = (cluster, _) => Traffic(cluster),
        ["a large reduction can be abandoned"] = (cluster, _) => AbandonLarge(cluster),
        ["failing after the last collective leaves no trace"] = (cluster, _) => AbandonLate(cluster),
        ["waiting for a rank to join can be cancelled"] = CancelJoin,
        ["waiting in a collective can be cancelled"] = CancelCollective,
        ["ranks that are out of step fail"] = (cluster, _) => OutOfStep(cluster),
        ["misuse is refused"] = (cluster, _) => Misuse(cluster),
    };

    public static IEnumerable<string> Names => All.Keys;

    public static IEnumerable<(string, Func<Outcome>)> Steps(MpiCluster cluster, string folder) =>
        All.Select(step => (step.Key, (Func<Outcome>)(() =>
    {
        step.Value(cluster, folder);
        return new Outcome();
    })));

    private static ICluster Join(MpiCluster cluster) => cluster.Join(poll: () => { });

    private static void Reductions(MpiCluster cluster)
    {
        using var line = Join(cluster);

        // Open MPI changes its algorithm with the length.
        foreach (int length in new[] { 0, 1, 3, 1000, 100_003 })
        {
            float[] Of(int rank) => [.. Enumerable.Range(0, length).Select(i => MathF.Sin(i + (0.37f * rank)) * (1 + rank))];
            float[][] all = [.. Enumerable.Range(0, cluster.Size).Select(Of)];
            float[] singles = Of(cluster.Rank);
            double[] doubles = [.. singles], largest = [.. singles];
            line.Sum(singles);
            line.Sum(doubles);
            line.Max(largest);
            for (int i = 0; i < length; i++)
            {
                double sum = all.Sum(rank => (double)rank[i]);
                Assert.True(Math.Abs(singles[i] - sum) < 1e-5 && Math.Abs(doubles[i] - sum) < 1e-12
                    && largest[i] == all.Max(rank => rank[i]));
            }

            byte[] bits = [.. singles.SelectMany(BitConverter.GetBytes)];
            Assert.All(line.Exchange(bits), theirs => Assert.True(bits.AsSpan().SequenceEqual(theirs)));
        }
    }

    private static void Exchange(MpiCluster cluster)
    {
        using var line = Join(cluster);
        static byte[] Of(int rank) => [.. Enumerable.Range(0, 30_001 * rank).Select(i => (byte)(i + rank))];

        Assert.Equal(Enumerable.Range(0, cluster.Size).Select(Of), line.Exchange(Of(cluster.Rank)));
        Assert.Equal(new int[cluster.Size], line.Exchange([]).Select(message => message.Length));
    }

    private static void Traffic(MpiCluster cluster)
    {
        using var line = Join(cluster);
        var (messages, bytes) = (cluster.MessagesSent, cluster.BytesSent);
        line.Sum(new float[10]);
        line.Max(new double[3]);

        Assert.Equal((messages + 2, bytes + 64), (cluster.MessagesSent, cluster.BytesSent));
    }

    private static void AbandonLarge(MpiCluster cluster)
    {
        if (cluster.Rank == 0)
        {
            // Longer than a notice, with characters that must not be cut in two.
            using var line = Join(cluster);
            line.Abandon(new InvalidOperationException("The cursor failed.", new IOException(new string('é', 5000))));
            return;
        }

        var error = Assert.ThrowsAny<InvalidOperationException>(() =>
        {
            using var line = Join(cluster);
            line.Sum(new float[1 << 20]);
        });
        Assert.Matches("^Rank 0 failed.*The cursor failed. é{900,}$", error.Message);
    }

    private static void AbandonLate(MpiCluster cluster)
    {
        for (int run = 0; run < 20; run++)
        {
            try
            {
                using var line = Join(cluster);
                double[] count = [1];
                line.Sum(count);
                Assert.Equal(cluster.Size, count[0]);
                if (run % 3 == 0 || run % cluster.Size == cluster.Rank)
                    line.Abandon(new IOException($"Run {run}."));
            }
            catch (InvalidOperationException error)
            {
                Assert.EndsWith($"Run {run}.", error.Message, StringComparison.Ordinal);
            }
        }
    }

    private static void CancelJoin(MpiCluster cluster, string folder)
    {
        // Twice, so that rank 0 falls two communicators behind.
        string signal = Path.Combine(folder, "left the join");
        if (cluster.Rank != 0)
            AwaitFile(signal);
        for (int run = 0; run < 2; run++)
        {
            using var source = new CancellationTokenSource(cluster.Rank == 0 ? 20 : Timeout.Infinite);
            AssertCancelledByFirst(cluster, () => cluster.Max([1], source.Token));
        }

        if (cluster.Rank == 0)
            File.Create(signal).Dispose();
    }

    private static void CancelCollective(MpiCluster cluster, string folder)
    {
        string signal = Path.Combine(folder, "left the collective");
        if (cluster.Rank != 0)
        {
            AssertCancelledByFirst(cluster, () =>
            {
                using var line = Join(cluster);
                AwaitFile(signal);

                // Rank 0 has given its part to the first, which may therefore still end well.
                line.Sum(new double[1]);
                line.Sum(new double[1]);
            });
            return;
        }

        using var source = new CancellationTokenSource();
        using var waiting = cluster.Join(source.Token.ThrowIfCancellationRequested);
        source.CancelAfter(20);
        waiting.Abandon(Assert.Throws<OperationCanceledException>(() => waiting.Sum(new double[1])));
        File.Create(signal).Dispose();
    }

    private static void OutOfStep(MpiCluster cluster)
    {
        var lengths = Assert.ThrowsAny<InvalidOperationException>(() => cluster.Max(new double[cluster.Rank == 0 ? 2 : 3]));
        Assert.Contains("one called Max on 2 values, and another Max on 3 values", lengths.Message, StringComparison.Ordinal);

        var calls = Assert.ThrowsAny<InvalidOperationException>(cluster.Rank == 0 ? () => Join(cluster) : (Action)(() => cluster.Max([1])));
        Assert.Contains("one called Fit", calls.Message, StringComparison.Ordinal);
    }

    private static void Misuse(MpiCluster cluster)
    {
        Assert.Contains("only once", Assert.Throws<InvalidOperationException>(() => new MpiCluster()).Message, StringComparison.Ordinal);
        Assert.Contains(
            "is NaN",
            Assert.ThrowsAny<Exception>(() => cluster.Max([cluster.Rank == 1 ? double.NaN : 0])).Message,
            StringComparison.Ordinal);
        using var line = Join(cluster);
        Assert.Contains("in use", Assert.Throws<InvalidOperationException>(() => Join(cluster)).Message, StringComparison.Ordinal);
        Assert.Throws<InvalidOperationException>(cluster.Dispose);
    }

    private static void AssertCancelledByFirst(MpiCluster cluster, Action wait)
    {
        if (cluster.Rank == 0)
            Assert.Throws<OperationCanceledException>(wait);
        else
            Assert.StartsWith("Rank 0 was cancelled", Assert.ThrowsAny<InvalidOperationException>(wait).Message, StringComparison.Ordinal);
    }

    private static void AwaitFile(string path) =>
        Assert.True(SpinWait.SpinUntil(() => File.Exists(path), TimeSpan.FromMinutes(1)), "Rank 0 is still waiting.");
}
