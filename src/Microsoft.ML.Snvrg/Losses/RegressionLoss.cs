namespace Microsoft.ML.Snvrg;

/// <summary>The loss of a linear regression. Below, r is the prediction minus the label, and σ the size of an ordinary r.</summary>
public enum RegressionLoss
{
    /// <summary>Ordinary least squares, r² / 2. It predicts the mean.</summary>
    Squared,

    /// <summary>
    /// A label that is far off pulls on the model no harder than one that is moderately off: r² / 2 up to 1.345σ, and a straight line
    /// beyond.
    /// </summary>
    Huber,

    /// <summary>A label that is far off pulls less the further off it is: (c² / 2) · log(1 + (r/c)²) with c = 2.385σ.</summary>
    Cauchy,

    /// <summary>Ignores labels that are more than 4.685σ off: Tukey's biweight.</summary>
    Tukey,

    /// <summary>
    /// The default: <see cref="Squared"/>, which predicts the mean. Rows that stand far apart from all the others are set aside, with a
    /// warning.
    /// </summary>
    Auto,

    /// <summary>
    /// Predicts the value that a share of the labels lie below, which the option <c>Quantile</c> gives: the pinball loss.
    /// </summary>
    Quantile,
}
