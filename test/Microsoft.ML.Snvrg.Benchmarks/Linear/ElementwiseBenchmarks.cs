using System.Runtime.Intrinsics;
using BenchmarkDotNet.Attributes;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>The measurement behind writing the exponential and the logarithm by hand: the logistic loss of a chunk of rows.</summary>
public class ElementwiseBenchmarks
{
    private readonly float[] _scores = [.. Enumerable.Range(-32, 64).Select(i => i / 4f)];
    private readonly float[] _losses = new float[64];

    [Benchmark]
    public void RuntimeSoftplus()
    {
        for (int i = 0; i < _scores.Length; i += Vector256<float>.Count)
            Vector256.Log(Vector256.Exp(Vector256.Create(_scores, i)) + Vector256<float>.One).CopyTo(_losses, i);
    }

    [Benchmark(Baseline = true)]
    public void OurSoftplus()
    {
        Span<Simd256> scores = Simd256.Cast(_scores.AsSpan()), losses = Simd256.Cast(_losses.AsSpan());
        for (int i = 0; i < scores.Length; i++)
            losses[i] = Simd256.LogP1(Simd256.Exp(scores[i]));
    }
}
