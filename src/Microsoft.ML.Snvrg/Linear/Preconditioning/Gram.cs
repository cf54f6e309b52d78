using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>Σ h·z·zᵀ over rows z with a 1 for the bias, as a lower triangle. What lies past the diagonal is not defined.</summary>
internal static unsafe class Gram
{
    // Chosen by hand. Beyond this share of nonzeros, whole registers of rows written out in full beat indexed adds.
    private const int DenseFromOneIn = 12;
    private const int Panel = 8;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Compute(ReadOnlySpan<GramTerm> terms, RowStore store, Layout layout, FactorRows gram, Action poll)
    {
        Array.Clear(gram.Values);
        float[] panel = new float[Panel * layout.Stride];
        int held = 0;
        fixed (float* first = gram.Values, rows = panel)
        {
            foreach (var (index, curvature) in terms)
            {
                var row = store[index];
                if (row.Count * DenseFromOneIn < layout.Columns)
                {
                    AddSparse(row, curvature, layout, gram, first);
                    continue;
                }

                var line = panel.AsSpan(held * layout.Stride, layout.Stride);
                row.CopyTo(line);
                line[layout.Bias] = 1;
                foreach (ref var group in Simd256.Cast(line))
                    group *= MathF.Sqrt(curvature);
                if (++held == Panel)
                {
                    poll();
                    AddPanel(rows, layout, gram, first);
                    held = 0;
                }
            }

            panel.AsSpan(held * layout.Stride).Clear();
            if (held > 0)
                AddPanel(rows, layout, gram, first);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void AddSparse(Row row, float curvature, Layout layout, FactorRows gram, float* first)
    {
        float* values = row.FirstValue, biasLine = first + gram.Start(layout.Bias);
        uint* columns = (uint*)row.FirstColumn;
        for (int a = 0, count = row.Count; a < count; a++)
        {
            float scaled = curvature * values[a];
            float* line = first + gram.Start((int)columns[a]);
            biasLine[columns[a]] += scaled;
            for (int b = 0; b <= a; b++)
                line[columns[b]] += scaled * values[b];
        }

        biasLine[layout.Bias] += curvature;
    }

    /// <summary>Adds eight rows at once, so that the triangle, which may not fit the cache, is read an eighth as often.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void AddPanel(float* rows, Layout layout, FactorRows gram, float* first)
    {
        nint stride = layout.Stride;
        float* z0 = rows,
            z1 = z0 + stride,
            z2 = z1 + stride,
            z3 = z2 + stride,
            z4 = z3 + stride,
            z5 = z4 + stride,
            z6 = z5 + stride,
            z7 = z6 + stride;
        for (nint i = 0; i <= layout.Bias; i++)
        {
            float a0 = z0[i], a1 = z1[i], a2 = z2[i], a3 = z3[i], a4 = z4[i], a5 = z5[i], a6 = z6[i], a7 = z7[i];
            if (a0 == 0 && a1 == 0 && a2 == 0 && a3 == 0 && a4 == 0 && a5 == 0 && a6 == 0 && a7 == 0)
                continue;
            float* line = first + gram.Start((int)i);
            for (nint j = 0; j <= i; j += Simd.MaxLanes)
            {
                var sum = Simd512.MultiplyAdd(Simd512.Load(z0 + j), a0, Simd512.Load(line + j));
                sum = Simd512.MultiplyAdd(Simd512.Load(z1 + j), a1, sum);
                sum = Simd512.MultiplyAdd(Simd512.Load(z2 + j), a2, sum);
                sum = Simd512.MultiplyAdd(Simd512.Load(z3 + j), a3, sum);
                sum = Simd512.MultiplyAdd(Simd512.Load(z4 + j), a4, sum);
                sum = Simd512.MultiplyAdd(Simd512.Load(z5 + j), a5, sum);
                sum = Simd512.MultiplyAdd(Simd512.Load(z6 + j), a6, sum);
                Simd512.MultiplyAdd(Simd512.Load(z7 + j), a7, sum).Store(line + j);
            }
        }
    }
}
