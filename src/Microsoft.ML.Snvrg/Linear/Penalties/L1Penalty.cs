using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Penalties;

/// <summary>λ|w|.</summary>
internal readonly struct L1Penalty(float strength) : IPenalty
{
    public bool IsSmooth => false;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T size)
        where T : struct, IElementwise<T> => strength * size;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T size)
        where T : struct, IElementwise<T> => strength;
}
