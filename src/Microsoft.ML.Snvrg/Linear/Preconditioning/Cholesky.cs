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
    /// l = W·a and its pivot p = √(a_kk − l·l), so the next row of W is (−Wᵀ·l, 1) / p. Both products read a row of W once,
    /// and serve a group of new rows.
    /// </remarks>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static bool TryInvertFactor(FactorRows matrix, int order, Action poll)
    {
        const int Group = FactorRows.Group;
        int stride = Simd.Pad(order);
        float[] given = new float[Group * stride], solved = new float[Group * stride], squares = new float[Group];
        for (int first = 0; first < order; first += Group)
        {
            poll();
            int length = matrix.Length(first);
            for (int k = 0; k < Group; k++)
            {
                matrix[first + k].CopyTo(given.AsSpan(k * length));
                matrix[first + k].Clear();
            }

            Array.Clear(solved, 0, Group * length);
            matrix.AddProjectionsOfGroup(first, given, length, solved, squares);
            for (int k = 0; k < Math.Min(Group, order - first); k++)
            {
                if (!TryFinishRow(
                    matrix, first, first + k, given.AsSpan(k * length, length), solved.AsSpan(k * length, length), squares[k]))
                    return false;
            }
        }

        return true;
    }

    /// <summary>Adds the terms of the rows before this one in its own group, and writes the row.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static bool TryFinishRow(
        FactorRows matrix, int firstOfGroup, int row, ReadOnlySpan<float> given, Span<float> solved, float squares)
    {
        for (int i = firstOfGroup; i < row; i++)
        {
            float projection = TensorPrimitives.Dot(matrix[i], given);
            TensorPrimitives.MultiplyAdd(matrix[i], projection, solved, solved);
            squares += projection * projection;
        }

        float diagonal = given[row];
        if (!(diagonal - squares > MinPivotShare * diagonal))
            return false;
        float inversePivot = 1 / MathF.Sqrt(diagonal - squares);
        TensorPrimitives.Multiply(solved[..row], -inversePivot, matrix[row]);
        matrix[row][row] = inversePivot;
        return true;
    }
}
