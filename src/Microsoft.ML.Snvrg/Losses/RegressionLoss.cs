namespace Microsoft.ML.Snvrg;

/// <summary>The loss of a linear regression. Below, r is the score less the label, and σ the residual scale.</summary>
public enum RegressionLoss
{
    /// <summary>r² / 2.</summary>
    Squared,

    /// <summary>r² / 2 up to 1.345σ, and linear beyond. Convex: a wild label pulls no harder than a moderate one.</summary>
    Huber,

    /// <summary>(c² / 2) · log(1 + (r/c)²) with c = 2.385σ. The pull of a wild label fades.</summary>
    Cauchy,

    /// <summary>Tukey's biweight, which is flat beyond 4.685σ. A wild label does not pull at all.</summary>
    Tukey,

    /// <summary>The default: <see cref="Squared"/>, which predicts the mean. Rows that stand far apart from all the others are set aside, with a warning.</summary>
    Auto,
}
