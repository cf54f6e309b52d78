namespace Microsoft.ML.Snvrg;

/// <summary>The loss of a linear multiclass classifier. Below, p is the softmax probability of the row's own class.</summary>
public enum MulticlassLoss
{
    /// <summary>The usual cross-entropy, −log p, which ML.NET calls maximum entropy.</summary>
    Softmax,

    /// <summary>Resists wrong labels, since there is a limit to what a row can cost: (1 − p^0.7) / 0.7.</summary>
    GeneralizedCrossEntropy,

    /// <summary>
    /// The default: <see cref="Softmax"/>, unless the data shows that a share ρ of the labels is wrong. With C classes the loss
    /// is then −log((1 − ρ)·p + ρ·(1 − p) / (C − 1)), which limits what a wrong label can cost.
    /// </summary>
    Auto,
}
