namespace Microsoft.ML.Snvrg;

/// <summary>The loss of a linear binary classifier. Below, m is the score, negated for a negative row.</summary>
public enum BinaryLoss
{
    /// <summary>
    /// Resists wrong labels, since no row can cost more than 1: 1 / (1 + e^m). A calibrator is fitted for the probability.
    /// </summary>
    Sigmoid,

    /// <summary>Ordinary logistic regression, log(1 + e^−m). Its scores are log-odds.</summary>
    Logistic,

    /// <summary>
    /// The default: <see cref="Logistic"/>, unless the data shows that a share ρ of the labels is wrong. The loss is then
    /// −log(ρ + (1 − 2ρ) / (1 + e^−m)), which limits what a wrong label can cost. A row is predicted true exactly when its probability
    /// exceeds ½.
    /// </summary>
    Auto,
}
