namespace Microsoft.ML.Snvrg;

/// <summary>The loss of a linear binary classifier. Below, m is the score, negated for a negative row.</summary>
public enum BinaryLoss
{
    /// <summary>1 / (1 + e^m). Bounded, so wrong labels pull little. A calibrator is fitted for the probability.</summary>
    Sigmoid,

    /// <summary>log(1 + e^−m). Convex, and its scores are log-odds.</summary>
    Logistic,

    /// <summary>
    /// The default: <see cref="Logistic"/>, unless the data shows that a share ρ of the labels is wrong. The loss is then
    /// −log(ρ + (1 − 2ρ) / (1 + e^−m)), which is bounded. A row is predicted true exactly when its probability exceeds ½.
    /// </summary>
    Auto,
}
