namespace Microsoft.ML.Snvrg.Compute;

/// <summary>
/// Many floats at once: a SIMD register on the Cpu engine, a tensor on the Torch engine. Losses and penalties are
/// written once against this, and serve both.
/// </summary>
internal interface IElementwise<TSelf>
    where TSelf : struct, IElementwise<TSelf>
{
    static abstract implicit operator TSelf(float value);

    static abstract TSelf operator -(TSelf x);

    static abstract TSelf operator +(TSelf x, TSelf y);

    static abstract TSelf operator -(TSelf x, TSelf y);

    static abstract TSelf operator *(TSelf x, TSelf y);

    static abstract TSelf operator /(TSelf x, TSelf y);

    static abstract TSelf Abs(TSelf x);

    static abstract TSelf Min(TSelf x, TSelf y);

    static abstract TSelf Max(TSelf x, TSelf y);

    static abstract TSelf Exp(TSelf x);

    /// <summary>log(1 + x), accurate for small x too.</summary>
    static abstract TSelf LogP1(TSelf x);

    /// <summary>1 / (1 + e^−x).</summary>
    static abstract TSelf Sigmoid(TSelf x);
}
