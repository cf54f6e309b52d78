namespace Microsoft.ML.Snvrg.Networks;

/// <summary>
/// One step of SGD, momentum, Adam or AdamW, reduced to the numbers that an engine needs. With g the estimate:
/// <code>
/// g ← g + L2·x
/// m ← FirstDecay·m + FirstWeight·g
/// s ← SecondDecay·s + (1 − SecondDecay)·g²                 (if Adaptive)
/// x ← Shrink·x − Rate·m / (Adaptive ? √s + Epsilon : 1)
/// </code>
/// Adam's bias corrections are already folded into <see cref="Rate"/> and <see cref="Epsilon"/>.
/// </summary>
internal readonly record struct NetworkStep(
    float Rate, float Shrink, float L2, float FirstDecay, float FirstWeight, bool Adaptive, float SecondDecay, float Epsilon)
{
    /// <summary>The number of output biases, which end a vector, if <see cref="Shrink"/> is to spare them. Otherwise 0.</summary>
    public int FreeBiases { get; init; }

    /// <summary>If not 0, the hidden layers' weights take a <see cref="Muon"/> step of this size in place of the last line above.</summary>
    public float MatrixRate { get; init; }
}
