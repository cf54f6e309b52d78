using BenchmarkDotNet.Attributes;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Running;
using BenchmarkDotNet.Toolchains.InProcess.Emit;
using MathNet.Numerics.LinearAlgebra;
using Microsoft.ML.Snvrg.Linear.Preconditioning;

namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>The measurement behind writing the preconditioner's factorisation by hand.</summary>
public class KernelBenchmarks
{
    private Matrix<float> _matrix;
    private FactorRows _triangle;
    private FactorRows _work;

    [Params(123, 300)]
    public int Order { get; set; }

    public static void Run() => BenchmarkRunner.Run(
        [typeof(KernelBenchmarks), typeof(ElementwiseBenchmarks)],
        DefaultConfig.Instance.AddJob(Job.ShortRun.WithToolchain(InProcessEmitToolchain.Instance))
            .WithOptions(ConfigOptions.DisableOptimizationsValidator));

    [GlobalSetup]
    public void Setup()
    {
        var rows = Matrix<float>.Build.Random(2 * Order, Order, seed: 0);
        (_matrix, _triangle, _work) = (rows.TransposeThisAndMultiply(rows), FactorRows.Triangle(Order), FactorRows.Triangle(Order));
        for (int k = 0; k < Order; k++)
            _matrix.Row(k, 0, k + 1).ToArray().CopyTo(_triangle[k]);
    }

    /// <summary>The factor alone: its inverse would come on top.</summary>
    [Benchmark]
    public object MathNetFactor() => _matrix.Cholesky();

    [Benchmark(Baseline = true)]
    public bool OurInverseFactor()
    {
        _triangle.Values.CopyTo(_work.Values, 0);
        return Cholesky.TryInvertFactor(_work, Order, () => { });
    }
}
