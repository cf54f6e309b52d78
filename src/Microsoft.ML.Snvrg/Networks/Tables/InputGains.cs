using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Tables;

/// <summary>How strongly each input enters a member. Under weight decay, an input that enters weakly is penalised more.</summary>
internal static class InputGains
{
    // Tuned on the curved tables: a ramp enters with this gain, and a flag as a column of zeros and ones does.
    private const float RampGain = 1;
    private const float FlagGain = 2;

    // Tuned on the curved tables: reweighting multiplies the gain of a typical input by this, and none by more.
    private const float Boost = 2;

    /// <summary>The columns' scaling, with that of so many of the inputs after them.</summary>
    public static Scaling First(Scaling columns, TableEncoding encoding, int width)
    {
        // Each input is centred on what it is for a row of typical values.
        float[] offsets = [.. columns.InputOffsets, .. new float[width - encoding.Columns]];
        encoding.Extend(offsets);
        offsets.AsSpan(encoding.Columns..encoding.WidthWithoutRamps).Clear();
        var gains = Enumerable.Range(encoding.Columns, width - encoding.Columns).Select(input =>
            input < encoding.WidthWithoutRamps ? FlagGain : RampGain);
        return columns with { InputOffsets = offsets, InputScales = [.. columns.InputScales, .. gains] };
    }

    /// <summary>
    /// Weakens each input by how little a trained member used it. That is one round of reweighting for a nonconvex penalty on the
    /// length of each input's weights (Chartrand and Yin, 2008).
    /// </summary>
    public static Scaling Reweighted(Scaling scaling, ReadOnlySpan<float> parameters, int units)
    {
        float[] squares = new float[scaling.InputScales.Length];
        for (int unit = 0; unit < units; unit++)
        {
            var weights = parameters.Slice(unit * squares.Length, squares.Length);
            TensorPrimitives.MultiplyAdd(weights, weights, squares, squares);
        }

        // Weighted by the squares themselves, so that it is that of the inputs that matter however many do not.
        float typical = Math.Max(
            float.Epsilon, TensorPrimitives.Dot<float>(squares, squares) / Math.Max(float.Epsilon, TensorPrimitives.Sum<float>(squares)));
        float Reweigh(float scale, float square) => Math.Min(float.MaxValue, scale * Boost * Math.Min(1, square / typical));
        return scaling with { InputScales = [.. scaling.InputScales.Zip(squares, Reweigh)] };
    }
}
