using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Penalties;

/// <summary>λ(αw)² / (1 + (αw)²): like L2 near zero, and flat for large weights.</summary>
internal readonly struct SaturatingPenalty(float strength, float sharpness) : IPenalty
{
    // Derived: the fourth power of this is still finite in single precision, and the penalty is flat long before.
    private const float MaxScaledSize = 1e9f;

    public bool IsSmooth => true;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T size)
        where T : struct, IElementwise<T>
    {
        var scaled = T.Min(MaxScaledSize, sharpness * size);
        return strength * (scaled * scaled / (1 + (scaled * scaled)));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T size)
        where T : struct, IElementwise<T>
    {
        var scaled = T.Min(MaxScaledSize, sharpness * size);
        var spread = 1 + (scaled * scaled);
        return 2 * strength * sharpness * (scaled / (spread * spread));
    }
}
