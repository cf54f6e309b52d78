using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// The matrices of Winograd's F(4 × 4, 3 × 3), from Lavin and Gray (2016), and their transposes for the backward pass.
/// A 6 × 6 patch d and a 3 × 3 kernel g give the 4 × 4 outputs Aᵀ·[(Bᵀ·d·B) ⊙ (G·g·Gᵀ)]·A. Each entry is a register of channels.
/// </summary>
internal static unsafe class WinogradTransforms<T>
    where T : unmanaged, ISimd<T>
{
    /// <summary>A small constant matrix.</summary>
    public interface IMatrix
    {
        static abstract int Rows { get; }

        static abstract int Columns { get; }

        /// <summary>y ← M·x, for vectors whose entries lie so many floats apart.</summary>
        static abstract void Multiply(float* x, nint xStep, float* y, nint yStep);
    }

    /// <summary>Y ← M·X·Mᵀ, for squares that are stored row by row with their entries so many floats apart.</summary>
    /// <param name="x">X.</param>
    /// <param name="xStep">The distance between its entries.</param>
    /// <param name="y">Y, which may be X.</param>
    /// <param name="yStep">The distance between its entries.</param>
    /// <param name="scratch">Room for M·X.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization | MethodImplOptions.NoInlining)]
    public static void Apply<TMatrix>(float* x, nint xStep, float* y, nint yStep, float* scratch)
        where TMatrix : struct, IMatrix
    {
        for (nint column = 0; column < TMatrix.Columns; column++, x += xStep)
            TMatrix.Multiply(x, TMatrix.Columns * xStep, scratch + (column * T.Lanes), TMatrix.Columns * T.Lanes);
        for (nint row = 0; row < TMatrix.Rows; row++, y += TMatrix.Rows * yStep)
            TMatrix.Multiply(scratch + (row * TMatrix.Columns * T.Lanes), T.Lanes, y, yStep);
    }

    /// <summary>sum + factor · value.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static T Add(T sum, float factor, T value)
    {
        sum.AddProduct(T.Broadcast(factor), value);
        return sum;
    }

    /// <summary>Bᵀ.</summary>
    public struct Input : IMatrix
    {
        public static int Rows => 6;

        public static int Columns => 6;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static void Multiply(float* x, nint xStep, float* y, nint yStep)
        {
            T x1 = T.Load(x + xStep), x2 = T.Load(x + (2 * xStep)), x3 = T.Load(x + (3 * xStep)), x4 = T.Load(x + (4 * xStep));
            T even = Add(x4, -4, x2), odd = Add(x3, -4, x1);
            Add(x4 - x2, 4, T.Load(x) - x2).Store(y);
            (even + odd).Store(y + yStep);
            (even - odd).Store(y + (2 * yStep));
            Add(x4 - x2, 2, x3 - x1).Store(y + (3 * yStep));
            Add(x4 - x2, -2, x3 - x1).Store(y + (4 * yStep));
            Add(T.Load(x + (5 * xStep)) - x3, -4, x3 - x1).Store(y + (5 * yStep));
        }
    }

    /// <summary>B.</summary>
    public struct InputDelta : IMatrix
    {
        public static int Rows => 6;

        public static int Columns => 6;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static void Multiply(float* x, nint xStep, float* y, nint yStep)
        {
            T x0 = T.Load(x), x5 = T.Load(x + (5 * xStep));
            var pairs = new Pairs(x, xStep);
            (T.Broadcast(4) * x0).Store(y);
            Add(T.Broadcast(-2) * pairs.Difference34, 4, x5 - pairs.Difference12).Store(y + yStep);
            (Add(T.Broadcast(-5) * x0, -4, pairs.Sum12) - pairs.Sum34).Store(y + (2 * yStep));
            Add(Add(pairs.Difference12, 2, pairs.Difference34), -5, x5).Store(y + (3 * yStep));
            (x0 + pairs.Sum12 + pairs.Sum34).Store(y + (4 * yStep));
            x5.Store(y + (5 * yStep));
        }
    }

    /// <summary>G.</summary>
    public struct Kernel : IMatrix
    {
        public static int Rows => 6;

        public static int Columns => 3;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static void Multiply(float* x, nint xStep, float* y, nint yStep)
        {
            T x0 = T.Load(x), x1 = T.Load(x + xStep), x2 = T.Load(x + (2 * xStep));
            T near = T.Broadcast(-1f / 6) * (x0 + x2), far = Add(T.Broadcast(1f / 24) * x0, 1f / 6, x2);
            (T.Broadcast(1f / 4) * x0).Store(y);
            Add(near, -1f / 6, x1).Store(y + yStep);
            Add(near, 1f / 6, x1).Store(y + (2 * yStep));
            Add(far, 1f / 12, x1).Store(y + (3 * yStep));
            Add(far, -1f / 12, x1).Store(y + (4 * yStep));
            x2.Store(y + (5 * yStep));
        }
    }

    /// <summary>Gᵀ.</summary>
    public struct KernelGradient : IMatrix
    {
        public static int Rows => 3;

        public static int Columns => 6;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static void Multiply(float* x, nint xStep, float* y, nint yStep)
        {
            var pairs = new Pairs(x, xStep);
            Add(Add(T.Broadcast(1f / 4) * T.Load(x), -1f / 6, pairs.Sum12), 1f / 24, pairs.Sum34).Store(y);
            Add(T.Broadcast(-1f / 6) * pairs.Difference12, 1f / 12, pairs.Difference34).Store(y + yStep);
            Add(T.Load(x + (5 * xStep)), 1f / 6, pairs.Sum34 - pairs.Sum12).Store(y + (2 * yStep));
        }
    }

    /// <summary>Aᵀ.</summary>
    public struct Output : IMatrix
    {
        public static int Rows => 4;

        public static int Columns => 6;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static void Multiply(float* x, nint xStep, float* y, nint yStep)
        {
            var pairs = new Pairs(x, xStep);
            (T.Load(x) + pairs.Sum12 + pairs.Sum34).Store(y);
            Add(pairs.Difference12, 2, pairs.Difference34).Store(y + yStep);
            Add(pairs.Sum12, 4, pairs.Sum34).Store(y + (2 * yStep));
            Add(pairs.Difference12 + T.Load(x + (5 * xStep)), 8, pairs.Difference34).Store(y + (3 * yStep));
        }
    }

    /// <summary>A.</summary>
    public struct OutputDelta : IMatrix
    {
        public static int Rows => 6;

        public static int Columns => 4;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        public static void Multiply(float* x, nint xStep, float* y, nint yStep)
        {
            T x0 = T.Load(x), x1 = T.Load(x + xStep), x2 = T.Load(x + (2 * xStep)), x3 = T.Load(x + (3 * xStep));
            T even = Add(x0, 4, x2), odd = Add(x1, 4, x3);
            x0.Store(y);
            (x0 + x2 + (x1 + x3)).Store(y + yStep);
            (x0 + x2 - (x1 + x3)).Store(y + (2 * yStep));
            Add(even, 2, odd).Store(y + (3 * yStep));
            Add(even, -2, odd).Store(y + (4 * yStep));
            x3.Store(y + (5 * yStep));
        }
    }

    /// <summary>Of six entries, 1 and 2 belong to the interpolation points ±1, and 3 and 4 to ±2.</summary>
    [method: MethodImpl(MethodImplOptions.AggressiveInlining)]
    private readonly struct Pairs(float* x, nint step)
    {
        public readonly T Sum12 = T.Load(x + step) + T.Load(x + (2 * step));
        public readonly T Difference12 = T.Load(x + step) - T.Load(x + (2 * step));
        public readonly T Sum34 = T.Load(x + (3 * step)) + T.Load(x + (4 * step));
        public readonly T Difference34 = T.Load(x + (3 * step)) - T.Load(x + (4 * step));
    }
}
