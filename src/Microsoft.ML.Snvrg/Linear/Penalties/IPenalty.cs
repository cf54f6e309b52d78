using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Penalties;

/// <summary>A penalty on one weight, as a function of the weight's size |w|.</summary>
internal interface IPenalty
{
    /// <summary>
    /// Whether its slope at zero is zero. If not, it must be concave in |w|: the step then takes the proximal map of its
    /// tangent, a soft threshold, which lies above the penalty and has the same stationary points.
    /// </summary>
    bool IsSmooth { get; }

    T Value<T>(T size)
        where T : struct, IElementwise<T>;

    /// <summary>The derivative with respect to the size, from the right.</summary>
    T Slope<T>(T size)
        where T : struct, IElementwise<T>;
}
