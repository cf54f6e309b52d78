using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>
/// The inverse Cholesky factor, in place on the rows of a lower triangle with zeros past the diagonal. It is written here
/// because a run needs several and MathNet.Numerics's managed one costs more than the rest of a small fit (see the kernel benchmarks).
/// </summary>
internal static class Cholesky
{
    // Derived: a pivot below about ten single-precision ulps of its diagonal entry is rounding error.
    private const float MinPivotShare = 1e-6f;

    /// <summary>Replaces A by the W with Wᵀ·W = A⁻¹, unless A is not positive definite.</summary>
    /// <remarks>
    /// It goes a row at a time. With W the inverse factor so far and a the next row of A, the factor's next row is
    /// l = W·a and its pivot p = √(a_kk − l·l), so the next row of W is (−Wᵀ·l, 1) / p. Both products read a row of W once.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static bool TryInvertFactor(FactorRows matrix, int order, Action poll)
    {
        float[] given = new float[Simd.Pad(order)], solved = new float[Simd.Pad(order)];
        for (int k = 0; k < order; k++)
        {
            poll();
            var row = matrix[k];
            float diagonal = row[k];
            row.CopyTo(given);
            row.Clear();
            Array.Clear(solved, 0, row.Length);

            // The rows from k on that share its group still hold A, so they are taken singly.
            int whole = k / FactorRows.Group * FactorRows.Group;
            float squares = matrix.AddProjections(whole, given, 1, solved);
            for (int i = whole; i < k; i++)
            {
                float projection = TensorPrimitives.Dot(matrix[i], given.AsSpan(0, row.Length));
                TensorPrimitives.MultiplyAdd(matrix[i], projection, solved.AsSpan(0, row.Length), solved.AsSpan(0, row.Length));
                squares += projection * projection;
            }

            if (!(diagonal - squares > MinPivotShare * diagonal))
                return false;
            float inversePivot = 1 / MathF.Sqrt(diagonal - squares);
            TensorPrimitives.Multiply(solved.AsSpan(0, k), -inversePivot, row);
            row[k] = inversePivot;
        }

        return true;
    }
}
