using System.Numerics;
using System.Runtime.CompilerServices;

namespace Microsoft.ML.Snvrg.Compute;

/// <summary>Turns scores into class probabilities.</summary>
internal static class Softmax
{
    /// <summary>Replaces the scores by their probabilities, and returns the log of the probability of <paramref name="label"/>.</summary>
    /// <param name="line">A score for each class. Any padding after them lets whole registers be used, and is set to zero.</param>
    /// <param name="classes">The number of classes.</param>
    /// <param name="label">The class whose log-probability is wanted. It is exact even where the probability counts as zero.</param>
    /// <param name="minLogOdds">
    /// A class whose log-odds against the likeliest are below this gets a probability of zero, and so never a denormal one.
    /// </param>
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

    /// <summary>Writes the classes' probabilities, and zeros after them. A lone score is the log-odds of the second of two.</summary>
    public static void Of(ReadOnlySpan<float> scores, Span<float> probabilities)
    {
        scores.CopyTo(probabilities[(scores.Length == 1 ? 1 : 0)..]);
        probabilities[0] = scores.Length == 1 ? 0 : probabilities[0];
        Apply(probabilities, Math.Max(2, scores.Length), label: 0, Simd256.MinExponent);
    }

    /// <summary>
    /// Turns many rows' scores into probabilities in single precision, with <see cref="Simd256.MinExponent"/> as the least log-odds.
    /// </summary>
    /// <param name="lines">For each row, its scores and then zeros.</param>
    /// <param name="classes">The number of classes, which a line pads to whole registers.</param>
    /// <param name="labels">Each row's class.</param>
    /// <param name="logProbabilities">Gets the log-probability of each row's class. Its length is padded.</param>
    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void ApplyToLines(Span<float> lines, int classes, ReadOnlySpan<float> labels, Span<float> logProbabilities)
    {
        int lanes = Simd.Pad(classes);
        int used = Simd.RoundUp(classes, Simd256.Lanes);
        var isClass = Simd256.FirstLanes(classes - (used - Simd256.Lanes));
        Span<float> others = stackalloc float[Simd256.Lanes];
        for (int first = 0; first < labels.Length; first += Simd256.Lanes)
        {
            others.Clear();
            for (int row = first; row < Math.Min(labels.Length, first + Simd256.Lanes); row++)
            {
                var line = lines.Slice(row * lanes, used);
                float own = line[(int)labels[row]];
                others[row - first] = Normalize(Simd256.Cast(line), isClass, out float highest);
                logProbabilities[row] = own - highest;
            }

            Simd256.Cast(logProbabilities[first..])[0] -= Simd256.LogP1(Simd256.Cast(others)[0]);
        }
    }

    /// <summary>Turns a line into probabilities, and returns the odds of all the other classes against the likeliest.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static float Normalize(Span<Simd256> line, Simd256 isClassInLast, out float highest)
    {
        var largest = line[^1] = Simd256.Select(isClassInLast, line[^1], float.NegativeInfinity);
        foreach (var scores in line[..^1])
            largest = Simd256.Max(largest, scores);
        highest = largest.Largest();

        Simd256 belowTop = 0;
        int ties = -1;
        foreach (ref var scores in line)
        {
            var logOdds = scores - highest;
            var isTop = Simd256.Equal(logOdds, 0);
            scores = Simd256.ZeroWhereLess(Simd256.Exp(logOdds), logOdds, Simd256.MinExponent);
            belowTop += Simd256.Except(scores, isTop);
            ties += BitOperations.PopCount(Simd256.Bits(isTop));
        }

        float others = belowTop.Sum() + ties;
        Simd256 inverseTotal = 1 / (1 + others);
        foreach (ref var odds in line)
            odds *= inverseTotal;
        return others;
    }
}
