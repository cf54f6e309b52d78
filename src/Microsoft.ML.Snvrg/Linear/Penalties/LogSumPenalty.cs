using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Penalties;

/// <summary>λ · log(1 + |w|/θ).</summary>
internal readonly struct LogSumPenalty(float strength, float knee) : IPenalty
{
    public bool IsSmooth => false;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T size)
        where T : struct, IElementwise<T> => strength * T.LogP1(size / knee);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T size)
        where T : struct, IElementwise<T> => strength / (knee + size);
}
