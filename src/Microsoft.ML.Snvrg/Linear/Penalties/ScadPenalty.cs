using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Penalties;

/// <summary>Smoothly clipped absolute deviation (Fan and Li, 2001). Its slope is λ up to λ, then falls to nothing at γλ.</summary>
internal readonly struct ScadPenalty(float strength, float concavity) : IPenalty
{
    public bool IsSmooth => false;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T size)
        where T : struct, IElementwise<T>
    {
        var inner = T.Min(size, concavity * strength);
        var bent = T.Max(0, inner - strength);
        return (strength * inner) - (bent * bent / (2 * (concavity - 1)));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T size)
        where T : struct, IElementwise<T> => T.Min(strength, T.Max(0, ((concavity * strength) - size) / (concavity - 1)));
}
