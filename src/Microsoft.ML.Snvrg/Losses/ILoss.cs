using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>
/// A loss of one number a row. For a binary task that is the score, with a label of 0 or 1. For a multiclass task
/// it is log p_y, the log of the softmax probability of the row's class, and the label plays no part.
/// </summary>
internal interface ILoss
{
    T Value<T>(T score, T label)
        where T : struct, IElementwise<T>;

    /// <summary>The derivative with respect to the score.</summary>
    T Slope<T>(T score, T label)
        where T : struct, IElementwise<T>;

    /// <summary>
    /// A stand-in for the second derivative that is never negative and seldom too small. It shapes the preconditioner alone.
    /// </summary>
    T Curvature<T>(T score, T label)
        where T : struct, IElementwise<T>;
}
