using System.Runtime.CompilerServices;

namespace Microsoft.ML.Snvrg.Linear.Losses;

/// <summary>r² / 2, where r is the score less the label.</summary>
internal readonly struct SquaredLoss : ILoss
{
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Value<T>(T score, T label)
        where T : struct, ILanes<T> => 0.5f * (score - label) * (score - label);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Slope<T>(T score, T label)
        where T : struct, ILanes<T> => score - label;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public T Curvature<T>(T score, T label)
        where T : struct, ILanes<T> => 1;
}
