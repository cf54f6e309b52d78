using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>The arithmetic of steps and sums, for the network's register width. A range starts and ends on a whole register.</summary>
internal abstract unsafe class VectorKernels
{
    /// <summary>Applies a <see cref="NetworkStep"/>. Padding stays zero.</summary>
    public abstract void Step(float* x, float* estimate, float* first, float* second, in NetworkStep step, nint start, nint end);

    /// <summary>sum ← (Σ terms) &amp; mask + scale · addend, adding the terms in order. The addend may be null, or the sum.</summary>
    public abstract void Sum(MatrixView terms, int count, float* mask, float* addend, float scale, float* sum, nint start, nint end);

    /// <summary>Multiplies whole registers of values, and zeroes those that end up negligible.</summary>
    public abstract void ScaleAndFlush(MatrixView values, int rows, int columns, float factor);

    /// <summary>Of whole registers of values.</summary>
    public abstract float MaxMagnitude(MatrixView values, int rows, int columns);

    /// <summary>An <see cref="IndirectGemm{T}"/>.</summary>
    public abstract void Multiply(
        float* left,
        ReadOnlySpan<int> rows,
        ReadOnlySpan<GemmTerm> terms,
        float* right,
        int columns,
        MatrixView result,
        MatrixView addend = default,
        float addendScale = 0);
}

/// <inheritdoc/>
internal sealed unsafe class VectorKernels<T> : VectorKernels
    where T : unmanaged, ISimd<T>
{
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Step(float* x, float* estimate, float* first, float* second, in NetworkStep step, nint start, nint end)
    {
        T rate = T.Broadcast(step.Rate), shrink = T.Broadcast(step.Shrink), l2 = T.Broadcast(step.L2);
        T firstDecay = T.Broadcast(step.FirstDecay), firstWeight = T.Broadcast(step.FirstWeight);
        T secondDecay = T.Broadcast(step.SecondDecay), secondWeight = T.Broadcast(1 - step.SecondDecay);
        T threshold = T.Broadcast(Lanewise.Negligible), squareThreshold = T.Broadcast(Lanewise.Negligible * Lanewise.Negligible);

        // Padding has no moments, and must not become 0/0.
        var epsilon = T.Broadcast(Math.Max(step.Epsilon, Lanewise.Negligible));
        bool adaptive = step.Adaptive;
        for (nint i = start; i < end; i += T.Lanes)
        {
            var point = T.Load(x + i);
            var gradient = Lanewise.Flush(T.Load(estimate + i) + (l2 * point), threshold);
            var move = Lanewise.Flush((firstDecay * T.Load(first + i)) + (firstWeight * gradient), threshold);
            move.Store(first + i);
            if (adaptive)
            {
                var square = Lanewise.Flush((secondDecay * T.Load(second + i)) + (secondWeight * gradient * gradient), squareThreshold);
                square.Store(second + i);
                move /= T.Sqrt(square) + epsilon;
            }

            Lanewise.Flush((shrink * point) - (rate * move), threshold).Store(x + i);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Sum(MatrixView terms, int count, float* mask, float* addend, float scale, float* sum, nint start, nint end)
    {
        for (nint i = start; i < end; i += T.Lanes)
        {
            T total = default;
            for (int term = 0; term < count; term++)
                total += T.Load(terms[term] + i);
            total &= T.Load(mask + i);
            if (addend is not null)
                total.AddProduct(T.Broadcast(scale), T.Load(addend + i));
            total.Store(sum + i);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void ScaleAndFlush(MatrixView values, int rows, int columns, float factor)
    {
        T scale = T.Broadcast(factor), threshold = T.Broadcast(Lanewise.Negligible);
        for (nint row = 0; row < rows; row++)
        {
            for (float* next = values[row], end = next + columns; next < end; next += T.Lanes)
                Lanewise.Flush(T.Load(next) * scale, threshold).Store(next);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override float MaxMagnitude(MatrixView values, int rows, int columns)
    {
        T largest = default;
        for (nint row = 0; row < rows; row++)
        {
            for (float* next = values[row], end = next + columns; next < end; next += T.Lanes)
                largest = T.Max(largest, T.Abs(T.Load(next)));
        }

        float* lanes = stackalloc float[Simd.MaxLanes];
        largest.Store(lanes);
        return TensorPrimitives.Max(new ReadOnlySpan<float>(lanes, T.Lanes));
    }

    public override void Multiply(
        float* left,
        ReadOnlySpan<int> rows,
        ReadOnlySpan<GemmTerm> terms,
        float* right,
        int columns,
        MatrixView result,
        MatrixView addend = default,
        float addendScale = 0) =>
        new IndirectGemm<T> { Left = left, Right = right, Result = result, Addend = addend, AddendScale = addendScale }.Compute(
            rows, terms, columns);
}
