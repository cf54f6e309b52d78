using System.Runtime.InteropServices;

namespace Microsoft.ML.Snvrg.Torch.Devices;

/// <summary>
/// Arithmetic with plain numbers, and access from the host. TorchSharp wraps each number in a native scalar and leaves
/// that to the finalizer, which may run while the call still reads it. These hold the scalar until the call is over.
/// </summary>
internal static class Tensors
{
    public static Scalar One { get; } = 1;

    /// <summary>The values of a contiguous tensor on the host, valid while the tensor lives.</summary>
    public static Span<T> Span<T>(this Tensor tensor)
        where T : unmanaged => MemoryMarshal.Cast<byte, T>(tensor.bytes);

    /// <summary>Waits for the device and returns the values, valid until the current scope ends.</summary>
    public static ReadOnlySpan<T> Download<T>(this Tensor tensor)
        where T : unmanaged => tensor.detach().cpu().contiguous().Span<T>();

    /// <summary>Calls <paramref name="operation"/> with <paramref name="value"/> as a scalar.</summary>
    public static Tensor With(this Tensor x, double value, Func<Tensor, Scalar, Tensor> operation)
    {
        using Scalar scalar = value;
        return operation(x, scalar);
    }

    public static Tensor Plus(this Tensor x, double term) => x.With(term, static (x, term) => x.add(term, One));

    public static Tensor Times(this Tensor x, double factor) => x.With(factor, static (x, factor) => x.mul(factor));

    /// <summary>x + factor·y.</summary>
    public static Tensor Plus(this Tensor x, Tensor y, double factor = 1)
    {
        using Scalar scalar = factor;
        return x.add(y, scalar);
    }

    /// <summary>x + factor·y∘z.</summary>
    public static Tensor PlusProduct(this Tensor x, Tensor y, Tensor z, double factor = 1)
    {
        using Scalar scalar = factor;
        return x.addcmul(y, z, scalar);
    }

    /// <summary>x ← factor·x.</summary>
    public static Tensor Scale(this Tensor x, double factor) => factor == 1 ? x : x.With(factor, static (x, factor) => x.mul_(factor));

    /// <summary>x ← x + factor·y.</summary>
    public static Tensor Add(this Tensor x, Tensor y, double factor = 1)
    {
        using Scalar scalar = factor;
        return x.add_(y, scalar);
    }

    /// <summary>x ← x + factor·y∘z.</summary>
    public static Tensor AddProduct(this Tensor x, Tensor y, Tensor z, double factor = 1)
    {
        using Scalar scalar = factor;
        return x.addcmul_(y, z, scalar);
    }

    /// <summary>x ← x + factor·y/z.</summary>
    public static Tensor AddQuotient(this Tensor x, Tensor y, Tensor z, double factor)
    {
        using Scalar scalar = factor;
        return x.addcdiv_(y, z, scalar);
    }

    /// <summary>The 64-bit integers from <paramref name="start"/> on, made on the device.</summary>
    public static Tensor Sequence(long start, long count, Device device)
    {
        using Scalar first = start;
        using Scalar end = start + count;
        return arange(first, end, One, ScalarType.Int64, device);
    }
}
