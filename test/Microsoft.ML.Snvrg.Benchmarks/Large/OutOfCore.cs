using System.Diagnostics;
using System.Runtime.InteropServices;
using System.Text.Json;
using Microsoft.ML.Snvrg.Benchmarks.Linear;
using Microsoft.ML.Trainers;

namespace Microsoft.ML.Snvrg.Benchmarks.Large;

/// <summary>
/// covtype, read from a file many times over, by child processes. The kernel caps a child's writable memory, native
/// memory included, and the runtime is told of the cap as it would be in a container. The trainer's budget is its default.
/// </summary>
internal static class OutOfCore
{
    private const int Copies = 18;
    private const int Width = 54;
    private const int Rows = 581_012;
    private const long Cap = 256L << 20;

    public static void Run(string[] args)
    {
        if (args is [var trainer, var path, var setting])
        {
            Console.WriteLine(JsonSerializer.Serialize(Train(trainer, path, float.Parse(setting, null))));
            return;
        }

        var problem = LogisticProblem.Load("covtype");
        string file = Path.GetTempFileName();
        try
        {
            using (var stream = File.Create(file))
            {
                for (int i = 0; i < Rows; i++)
                    stream.Write(MemoryMarshal.AsBytes<float>([problem.Data.Labels[i], .. problem.Data.Rows[i].DenseValues()]));
            }

            float tolerance = new SnvrgBinaryTrainer.Options().Tolerance;
            Bench.Header(
                $"covtype {Copies} times over, {4e-6 * Copies * Rows * Width:N0} MB as floats",
                "Seconds",
                "Gap",
                "Peak resident MB",
                "Spilled");
            Child("SNVRG, in memory", problem, capped: false, "snvrg", file, $"{tolerance}");
            Child($"SNVRG, capped at {Cap >> 20} MiB", problem, capped: true, "snvrg", file, $"{tolerance}");

            // Repeating the rows changes neither the objective nor the iterates of L-BFGS, so one copy tells how many it needs.
            if (args is not ["no-peer"])
                Child(
                    $"L-BFGS streaming, capped at {Cap >> 20} MiB",
                    problem,
                    capped: true,
                    "lbfgs",
                    file,
                    $"{LinearSpeed.LbfgsIterations(problem)}");
        }
        finally
        {
            File.Delete(file);
        }
    }

    private static void Child(string name, LogisticProblem problem, bool capped, params string[] args)
    {
        var start = new ProcessStartInfo("prlimit", [$"--data={(capped ? Cap : "unlimited")}", Bench.Executable, "out-of-core", .. args])
        {
            RedirectStandardOutput = true,
        };
        if (capped)
            start.Environment["DOTNET_GCHeapHardLimit"] = $"{Cap * 3 / 4:X}";
        using var child = Process.Start(start);
        var result = JsonSerializer.Deserialize<Result>(child.StandardOutput.ReadToEnd());
        Bench.Row(
            name,
            $"{result.Seconds:F2}",
            $"{problem.GapOf(result.Weights, result.Bias):0.0e0}",
            $"{result.PeakBytes / 1e6:N0}",
            result.Spilled ? "yes" : "no");
    }

    private static Result Train(string trainer, string path, float setting)
    {
        IEnumerable<bool> Read(float[] features)
        {
            float[] block = new float[(Width + 1) * 1024];
            for (int copy = 0; copy < Copies; copy++)
            {
                using var stream = File.OpenRead(path);
                for (int floats; (floats =
                    stream.ReadAtLeast(MemoryMarshal.AsBytes(block.AsSpan()), 4 * block.Length, throwOnEndOfStream: false) / 4) > 0;)
                {
                    for (int at = 0; at < floats; at += Width + 1)
                    {
                        block.AsSpan(at + 1, Width).CopyTo(features);
                        yield return block[at] > 0;
                    }
                }
            }
        }

        bool spilled = false;
        var view = Streams.View(Width, Read);
        var options = new SnvrgBinaryTrainer.Options
        {
            Loss = BinaryLoss.Logistic,
            Penalty = Penalty.None,
            L2Regularization = 1f / Rows,
            Tolerance = setting,
            NumberOfThreads = Bench.Threads,
            OnCompleted = report => spilled = report.SpilledToDisk,
        };
        var (model, seconds) = Bench.Time<LinearBinaryModelParameters>(() => trainer == "snvrg"
            ? new MLContext(0).BinaryClassification.Trainers.Snvrg(options).Fit(view).Model.SubModel
            : LinearSpeed.Lbfgs(view, (int)setting, threads: 1, l2: Copies));
        return new Result([.. model.Weights], model.Bias, seconds, Process.GetCurrentProcess().PeakWorkingSet64, spilled);
    }

    private sealed record Result(float[] Weights, float Bias, double Seconds, long PeakBytes, bool Spilled);
}
