using System.Diagnostics;
using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Benchmarks.Large;

/// <summary>
/// How long a CNN of 4 million parameters takes to stop, when it is cancelled at moments all through a short run with checkpoints.
/// </summary>
internal static class Cancelling
{
    private const int Moments = 25;

    private static readonly Network Cnn = Network.Input(3, 32, 32)
        .Convolution(128, 3, padding: 1).Relu().Convolution(256, 3, padding: 1).Relu().MaxPool(2)
        .Convolution(512, 3, padding: 1).Relu().MaxPool(2).Convolution(512, 3, padding: 1).Relu().MaxPool(2).Dense(16).Relu();

    public static void Run()
    {
        var random = new Random(0);
        const int Rows = 64, Width = 3 * 32 * 32;
        var images = Enumerable.Range(0, Rows).Select(_ =>
            new VBuffer<float>(Width, [.. Enumerable.Range(0, Width).Select(_ => random.NextSingle())]));
        var data = new Dataset([.. images], [.. Enumerable.Range(0, Rows).Select(row => row % 10f)], Width).ToMulticlass(new MLContext());

        Bench.Header("ms from Cancel to the exception", "Moments", "Median", "Longest", "Longest was at, ms");
        foreach (var engine in new[] { Engine.Cpu, Engine.Torch })
        {
            // The moments thin out, since the phases of the set-up are the short ones. The first run also meets the JIT.
            var waits = Enumerable.Range(0, Moments).Select(i => 0.1 + (0.01 * i * i))
                .Select(at => (At: at, Wait: Cancel(data, engine, at))).Where(run => run.Wait >= 0).ToArray();
            var longest = waits.MaxBy(run => run.Wait);
            Bench.Row(
                $"{engine}",
                $"{waits.Length}",
                Bench.Milliseconds(Bench.Median(waits.Select(run => run.Wait))),
                Bench.Milliseconds(longest.Wait),
                Bench.Milliseconds(longest.At));
        }
    }

    /// <summary>Returns the wait in seconds, or −1 if the run ended first.</summary>
    private static double Cancel(IDataView data, Engine engine, double afterSeconds)
    {
        var folder = Directory.CreateTempSubdirectory();
        var clock = Stopwatch.StartNew();
        using var source = new CancellationTokenSource(TimeSpan.FromSeconds(afterSeconds));
        var options = new SnvrgNetworkTrainer.Options
        {
            Network = Cnn,
            Engine = engine,
            MaximumNumberOfPasses = 1,
            CheckpointPath = Path.Combine(folder.FullName, "checkpoint"),
            CheckpointIntervalInSeconds = 0,
            CancellationToken = source.Token,
        };
        try
        {
            new MLContext(0).MulticlassClassification.Trainers.SnvrgNetwork(options).Fit(data);
            return -1;
        }
        catch (OperationCanceledException)
        {
            return Math.Max(0, clock.Elapsed.TotalSeconds - afterSeconds);
        }
        finally
        {
            folder.Delete(recursive: true);
        }
    }
}
