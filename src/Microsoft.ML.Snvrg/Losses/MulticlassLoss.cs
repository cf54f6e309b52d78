namespace Microsoft.ML.Snvrg;

/// <summary>The loss of a linear multiclass classifier. Below, p is the softmax probability of the row's own class.</summary>
public enum MulticlassLoss
{
    /// <summary>Cross-entropy, −log p. Convex.</summary>
    Softmax,

    /// <summary>(1 − p^0.7) / 0.7. Bounded, so wrong labels pull little.</summary>
    GeneralizedCrossEntropy,

    /// <summary>
    /// The default: <see cref="Softmax"/>, unless the data shows that a share ρ of the labels is wrong. With C classes the loss
    /// is then −log((1 − ρ)·p + ρ·(1 − p) / (C − 1)), which is bounded.
    /// </summary>
    Auto,
}
