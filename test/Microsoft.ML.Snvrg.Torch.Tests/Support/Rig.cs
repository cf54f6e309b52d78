using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Engines;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;

// Tensor counts and libtorch's settings belong to the whole process.
[assembly: CollectionBehavior(DisableTestParallelization = true)]

namespace Microsoft.ML.Snvrg.Torch.Tests.Support;

/// <summary>What the tests of the engines share.</summary>
internal static class Rig
{
    private const int CpuAsGpu = 1001;

    private static readonly WorkerTeam OneThread = new(1);

    public static TorchEngines Engines { get; } = new();

    /// <summary>The tensors here are tiny, and on a busy machine libtorch's threads spend far longer waiting for each other.</summary>
    [ModuleInitializer]
    public static void UseOneThread() => set_num_threads(1);

    /// <summary>With a budget of 0, no rows stay on the device.</summary>
    public static Workspace Workspace(long budget = 1L << 32, Action poll = null) =>
        new(OneThread, SingleProcess.Instance, poll ?? (() => { }), budget);

    /// <summary>The device of that name. Skips the test if it is not there.</summary>
    public static TorchDevice Device(string name)
    {
        Skip.If(
            name == "cuda" && !cuda.is_available(),
            "There is no CUDA device, or the tests were not built with -p:TorchSharpPackage=TorchSharp-cuda-linux.");
        LibTorch.StandIns[CpuAsGpu] = CPU;
        int? id = name switch
        {
            "cpu" => null,
            "cpu as gpu" => CpuAsGpu,
            "cuda" => 0,
            _ => LazyDevice.Start(),
        };
        return new TorchDevice(id, FallbackToCpu: false);
    }

    public static Batch Draw(int count, int size, ulong seed = 1)
    {
        var sampler = new BatchSampler();
        sampler.Seed(seed);
        return sampler.Draw(count, size, level: 1);
    }

    public static TVector Vector<TVector>(this IEngine<TVector> engine, float[] values)
    {
        var vector = engine.NewVector();
        engine.Write(values, vector);
        return vector;
    }

    public static float[] Values<TVector>(this IEngine<TVector> engine, TVector vector)
    {
        float[] values = new float[engine.Dimension];
        engine.Read(vector, values);
        return values;
    }

    public static float[] GradientAt<TVector>(this IEngine<TVector> engine, Batch batch, float[] x)
    {
        // Whatever the estimate held must not matter.
        var estimate = engine.Vector([.. x.Select(_ => float.NaN)]);
        engine.Gradient(batch, engine.Vector(x), estimate);
        return engine.Values(estimate);
    }

    public static float[] CorrectionAt<TVector>(
        this IEngine<TVector> engine, Batch batch, float[] x, float[] reference, float[] coarse, float damping)
    {
        var estimate = engine.Vector([.. x.Select(_ => float.NaN)]);
        engine.Correct(batch, engine.Vector(x), engine.Vector(reference), engine.Vector(coarse), damping, estimate);
        return engine.Values(estimate);
    }

    /// <summary>Asserts that no value is off by more than <paramref name="tolerance"/> times the largest one.</summary>
    public static void AssertClose(float[] expected, float[] actual, double tolerance, string what = "")
    {
        Assert.Equal(expected.Length, actual.Length);
        double allowed = tolerance * expected.Max(Math.Abs);
        for (int i = 0; i < expected.Length; i++)
        {
            if (!(Math.Abs(expected[i] - actual[i]) <= allowed))
                Assert.Fail($"{what}: value {i} is {actual[i]}, not {expected[i]} within {allowed}.");
        }
    }

    /// <summary>
    /// What making and disposing a module adds to <see cref="Tensor.TotalCount"/>: TorchSharp counts each new parameter twice, and
    /// discounts it once.
    /// </summary>
    public static long Miscount(Func<nn.Module> create)
    {
        long before = LiveTensors();
        using (NewDisposeScope())
            create().Dispose();
        return LiveTensors() - before;
    }

    /// <summary>The tensors alive once the collector has had those of earlier tests.</summary>
    public static long LiveTensors()
    {
        GC.Collect();
        GC.WaitForPendingFinalizers();
        return Tensor.TotalCount;
    }
}
