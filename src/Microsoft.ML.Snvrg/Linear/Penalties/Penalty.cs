namespace Microsoft.ML.Snvrg;

/// <summary>The penalty on each weight w of a linear model, with strength λ. The last four give exact zeros.</summary>
public enum Penalty
{
    /// <summary>No penalty besides L2.</summary>
    None,

    /// <summary>λ(αw)² / (1 + (αw)²), usually with α = 1. It draws small weights towards zero and leaves large ones alone.</summary>
    Saturating,

    /// <summary>λ|w|, the lasso. Convex, but it shrinks the weights that it keeps.</summary>
    L1,

    /// <summary>The minimax concave penalty, usually with γ = 3. It does not shrink weights beyond γλ.</summary>
    Mcp,

    /// <summary>Smoothly clipped absolute deviation, usually with γ = 3.7. It is L1 up to λ, and does not shrink weights beyond γλ.</summary>
    Scad,

    /// <summary>λ · log(1 + |w|/θ), usually with θ = 1.</summary>
    LogSum,
}
