using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>
/// The softmax's Hessian as a sum over pairs of classes, each of which resists only the difference of the two classes' weights. Classes
/// that are confused with each other, but with no other, can move together almost freely, which a matrix for each class cannot see.
/// </summary>
internal static class ClassPairs
{
    // Tuned on shuttle: a row counts for a pair if that holds this share of one class's curvature.
    private const float MinShare = 1e-6f;

    public static int Count(int classes) => classes * (classes - 1) / 2;

    /// <summary>Shares a class's term out among its pairs. A pair takes the rows of its lighter class, which say more about it.</summary>
    /// <param name="term">The term.</param>
    /// <param name="own">Its class.</param>
    /// <param name="line">Its row's curvature for each class.</param>
    /// <param name="totals">Each class's curvature over all rows and ranks.</param>
    /// <param name="pairs">Each pair's terms.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Share(GramTerm term, int own, ReadOnlySpan<float> line, float[] totals, List<GramTerm>[] pairs)
    {
        float sum = TensorPrimitives.Sum(line);
        for (int other = 0; other < totals.Length; other++)
        {
            // This is exact where the row has two likely classes, or all are as likely, and needs nothing of the loss.
            float share = line[other] / float.MaxNative(line[other], sum - float.MaxNative(line[own], line[other]));
            if (share > MinShare && (totals[own] < totals[other] || (totals[own] == totals[other] && own < other)))
                pairs[Count(Math.Max(own, other)) + Math.Min(own, other)].Add(term with { Curvature = share * term.Curvature });
        }
    }

    /// <summary>Writes the lower triangle of the Hessian of all the weights, in their layout, from the pairs' Gram matrices.</summary>
    public static void Assemble(List<FactorRows> grams, Layout layout, FactorRows hessian)
    {
        Array.Clear(hessian.Values);
        for (int first = 1; first < layout.Outputs; first++)
        {
            for (int second = 0; second < first; second++)
                AddPair(grams[Count(first) + second], first * layout.Stride, second * layout.Stride, layout.Bias, hessian);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void AddPair(FactorRows gram, int first, int second, int bias, FactorRows hessian)
    {
        for (int j = 0; j <= bias; j++)
        {
            Span<float> entries = gram[j], ofFirst = hessian[first + j], ofSecond = hessian[second + j];
            for (int k = 0; k <= j; k++)
            {
                ofFirst[first + k] += entries[k];
                ofSecond[second + k] += entries[k];
                ofFirst[second + k] = hessian[first + k][second + j] = -entries[k];
            }
        }
    }
}
