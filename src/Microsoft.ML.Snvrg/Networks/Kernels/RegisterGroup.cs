using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// Up to four registers that are treated alike. Each method works on the first <c>count</c> of them; that is a
/// constant in every caller, so the tests vanish and the unused registers with them.
/// </summary>
internal unsafe struct RegisterGroup<T>
    where T : unmanaged, ISimd<T>
{
    private T _a, _b, _c, _d;

    /// <summary>Reads registers that lie <paramref name="step"/> floats apart.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Load(int count, float* source, nint step)
    {
        if (count > 0)
            _a = T.Load(source);
        if (count > 1)
            _b = T.Load(source + step);
        if (count > 2)
            _c = T.Load(source + (2 * step));
        if (count > 3)
            _d = T.Load(source + (3 * step));
    }

    /// <summary>Adds <paramref name="factor"/> times <paramref name="terms"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Add(int count, T factor, in RegisterGroup<T> terms)
    {
        if (count > 0)
            _a.AddProduct(terms._a, factor);
        if (count > 1)
            _b.AddProduct(terms._b, factor);
        if (count > 2)
            _c.AddProduct(terms._c, factor);
        if (count > 3)
            _d.AddProduct(terms._d, factor);
    }

    /// <summary>Adds <paramref name="factor"/> times the floats at <paramref name="terms"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Add(int count, T factor, float* terms)
    {
        if (count > 0)
            _a.AddProduct(factor, T.Load(terms));
        if (count > 1)
            _b.AddProduct(factor, T.Load(terms + T.Lanes));
        if (count > 2)
            _c.AddProduct(factor, T.Load(terms + (2 * T.Lanes)));
        if (count > 3)
            _d.AddProduct(factor, T.Load(terms + (3 * T.Lanes)));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly void Store(int count, float* destination)
    {
        if (count > 0)
            _a.Store(destination);
        if (count > 1)
            _b.Store(destination + T.Lanes);
        if (count > 2)
            _c.Store(destination + (2 * T.Lanes));
        if (count > 3)
            _d.Store(destination + (3 * T.Lanes));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly void AddTo(int count, float* destination)
    {
        if (count > 0)
            (_a + T.Load(destination)).Store(destination);
        if (count > 1)
            (_b + T.Load(destination + T.Lanes)).Store(destination + T.Lanes);
        if (count > 2)
            (_c + T.Load(destination + (2 * T.Lanes))).Store(destination + (2 * T.Lanes));
        if (count > 3)
            (_d + T.Load(destination + (3 * T.Lanes))).Store(destination + (3 * T.Lanes));
    }

    /// <summary>Writes four floats: the sum over the lanes of each register.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly void StoreSums(float* destination) => T.StoreSums(_a, _b, _c, _d, destination);
}
