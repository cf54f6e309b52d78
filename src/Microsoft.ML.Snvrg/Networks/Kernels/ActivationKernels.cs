using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>max(0, x), value by value in any layout.</summary>
internal sealed unsafe class ReluKernel<T>(int size) : LayerKernel(size, size)
    where T : unmanaged, ISimd<T>
{
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Forward(in Tile tile, MatrixView input, MatrixView output)
    {
        for (int example = 0; example < tile.Count; example++)
        {
            float* x = input[example], y = output[example];
            for (nint i = 0, end = InputSize; i < end; i += T.Lanes)
            {
                var value = T.Load(x + i);
                T.ZeroWhereLess(value, value, default).Store(y + i);
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Backward(in Tile tile, MatrixView input, MatrixView output, MatrixView delta, MatrixView inputDelta)
    {
        for (int example = 0; example < tile.Count; example++)
            Mask(output[example], delta[example], inputDelta[example], InputSize);
    }

    /// <summary>Copies the deltas of the positive outputs, and zeroes the rest.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static void Mask(float* output, float* delta, float* inputDelta, nint size)
    {
        for (nint i = 0; i < size; i += T.Lanes)
            (T.Load(delta + i) & T.Less(default, T.Load(output + i))).Store(inputDelta + i);
    }
}

/// <summary>tanh(x), value by value in any layout.</summary>
internal sealed unsafe class TanhKernel<T>(int size) : LayerKernel(size, size)
    where T : unmanaged, ISimd<T>
{
    /// <summary>The multiplications that one tanh is worth. Chosen by hand.</summary>
    private const long CostPerValue = 20;

    public override long Cost => CostPerValue * InputSize;

    public override void Forward(in Tile tile, MatrixView input, MatrixView output)
    {
        for (int example = 0; example < tile.Count; example++)
            TensorPrimitives.Tanh(new ReadOnlySpan<float>(input[example], InputSize), new Span<float>(output[example], InputSize));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Backward(in Tile tile, MatrixView input, MatrixView output, MatrixView delta, MatrixView inputDelta)
    {
        T one = T.Broadcast(1), threshold = T.Broadcast(Lanewise.Negligible);
        for (int example = 0; example < tile.Count; example++)
        {
            float* y = output[example], dy = delta[example], dx = inputDelta[example];
            for (nint i = 0, end = InputSize; i < end; i += T.Lanes)
                Lanewise.Flush(T.Load(dy + i) * (one - (T.Load(y + i) * T.Load(y + i))), threshold).Store(dx + i);
        }
    }
}

/// <summary>x · Φ(x), value by value in any layout.</summary>
internal sealed unsafe class GeluKernel<T>(int size) : LayerKernel(size, size)
    where T : unmanaged, ISimd<T>
{
    // Cited: erfc(z) ≈ p(z)^−16 for z ≥ 0, within 3·10⁻⁷, where p(z) = 1 + A1·z + … + A6·z⁶ (Abramowitz and Stegun, 7.1.28).
    private const float A1 = 0.0705230784f,
        A2 = 0.0422820123f,
        A3 = 0.0092705272f,
        A4 = 0.0001520143f,
        A5 = 0.0002765672f,
        A6 = 0.0000430638f;

    /// <summary>Derived: beyond this z the tail is below 10⁻⁸, and counts as zero.</summary>
    private const float MaxZ = 4;

    private const float InverseSqrt2 = 0.70710678f;

    /// <summary>Counted from <see cref="Normal"/>.</summary>
    private const long CostPerValue = 20;

    public override long Cost => CostPerValue * InputSize;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Forward(in Tile tile, MatrixView input, MatrixView output)
    {
        for (int example = 0; example < tile.Count; example++)
        {
            for (nint i = 0, end = InputSize; i < end; i += T.Lanes)
            {
                var x = T.Load(input[example] + i);
                (x * Normal(x, out _)).Store(output[example] + i);
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Backward(in Tile tile, MatrixView input, MatrixView output, MatrixView delta, MatrixView inputDelta)
    {
        var threshold = T.Broadcast(Lanewise.Negligible);
        for (int example = 0; example < tile.Count; example++)
        {
            for (nint i = 0, end = InputSize; i < end; i += T.Lanes)
            {
                var x = T.Load(input[example] + i);
                var slope = Normal(x, out var density) + (x * density);
                Lanewise.Flush(T.Load(delta[example] + i) * slope, threshold).Store(inputDelta[example] + i);
            }
        }
    }

    /// <summary>The normal distribution function, and its derivative.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static T Normal(T x, out T density)
    {
        var z = T.Abs(x) * T.Broadcast(InverseSqrt2);
        var isNear = T.Less(z, T.Broadcast(MaxZ));
        z &= isNear;
        var p = Horner(z, Horner(z, Horner(z, Horner(z, Horner(z, Horner(z, T.Broadcast(A6), A5), A4), A3), A2), A1), 1);
        var slope = Horner(z, Horner(z, Horner(z, Horner(z, Horner(z, T.Broadcast(6 * A6), 5 * A5), 4 * A4), 3 * A3), 2 * A2), A1);

        var inverse = T.Broadcast(1) / p;
        var square = inverse * inverse;
        var fourth = square * square;
        var eighth = fourth * fourth;
        var tail = (T.Broadcast(0.5f) * eighth * eighth) & isNear;
        density = T.Broadcast(16 * InverseSqrt2) * tail * inverse * slope;
        return T.Select(T.Less(x, default), tail, T.Broadcast(1) - tail);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static T Horner(T z, T higher, float coefficient) => (z * higher) + T.Broadcast(coefficient);
}
