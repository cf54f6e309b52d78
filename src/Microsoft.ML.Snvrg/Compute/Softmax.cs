using System.Runtime.CompilerServices;

namespace Microsoft.ML.Snvrg.Compute;

/// <summary>Turns one row's scores into class probabilities.</summary>
internal static class Softmax
{
    /// <summary>Replaces the scores by their probabilities, and returns the log of the probability of <paramref name="label"/>.</summary>
    /// <param name="line">A score for each class. Any padding after them lets whole registers be used, and is set to zero.</param>
    /// <param name="classes">The number of classes.</param>
    /// <param name="label">The class whose log-probability is wanted. It is exact even where the probability counts as zero.</param>
    /// <param name="minLogOdds">A class whose log-odds against the likeliest are below this gets a probability of zero, and so never a denormal one.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static double Apply(Span<float> line, int classes, int label, float minLogOdds = float.NegativeInfinity)
    {
        int top = 0;
        for (int c = 1; c < classes; c++)
            top = line[c] > line[top] ? c : top;
        float highest = line[top];
        float ownLogOdds = line[label] - highest;

        var registers = Simd256.Cast(line[..Math.Min(line.Length, Simd.RoundUp(classes, Simd256.Lanes))]);
        int inRegisters = registers.Length * Simd256.Lanes;
        foreach (ref var scores in registers)
            scores = Simd256.ExpOrZero(Simd256.Min(0, scores - highest), minLogOdds);
        for (int c = inRegisters; c < classes; c++)
            line[c] = line[c] - highest < minLogOdds ? 0 : MathF.Exp(line[c] - highest);
        line[classes..].Clear();

        // Summing without the top class's 1 keeps a small loss accurate.
        double others = 0;
        for (int c = 0; c < classes; c++)
            others += c == top ? 0 : line[c];

        float inverseTotal = (float)(1 / (1 + others));
        foreach (ref var odds in registers)
            odds *= inverseTotal;
        for (int c = inRegisters; c < classes; c++)
            line[c] *= inverseTotal;
        return ownLogOdds - Math.Log(1 + others);
    }
}
