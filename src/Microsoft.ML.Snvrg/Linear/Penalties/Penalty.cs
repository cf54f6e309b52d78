namespace Microsoft.ML.Snvrg;

/// <summary>
/// The penalty on each weight w of a linear model, with strength λ. The last four set many weights to exactly zero, which switches their
/// features off.
/// </summary>
public enum Penalty
{
    /// <summary>No penalty besides L2.</summary>
    None,

    /// <summary>Draws small weights towards zero and leaves large ones alone: λ(αw)² / (1 + (αw)²), usually with α = 1.</summary>
    Saturating,

    /// <summary>The lasso, λ|w|. It switches features off, but also shrinks the weights that it keeps.</summary>
    L1,

    /// <summary>
    /// Switches features off, and leaves weights larger than γλ as they are: the minimax concave penalty, usually with γ = 3.
    /// </summary>
    Mcp,

    /// <summary>
    /// Like L1 for weights up to λ, and leaves those larger than γλ as they are: smoothly clipped absolute deviation, usually with γ = 3.7.
    /// </summary>
    Scad,

    /// <summary>Switches features off, and shrinks a weight less the larger it is: λ · log(1 + |w|/θ), usually with θ = 1.</summary>
    LogSum,
}
