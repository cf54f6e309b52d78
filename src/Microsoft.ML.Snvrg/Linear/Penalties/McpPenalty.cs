using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Penalties;

/// <summary>The minimax concave penalty (Zhang, 2010). Its slope falls from λ at zero to nothing at γλ.</summary>
internal readonly struct McpPenalty(float strength, float concavity) : IPenalty
{
    public bool IsSmooth => false;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T size)
        where T : struct, IElementwise<T>
    {
        var inner = T.Min(size, concavity * strength);
        return inner * (strength - (inner / (2 * concavity)));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T size)
        where T : struct, IElementwise<T> => T.Max(0, strength - (size / concavity));
}
