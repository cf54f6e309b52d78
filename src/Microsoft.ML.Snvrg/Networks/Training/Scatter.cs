using System.Numerics.Tensors;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// The weight and mean of some values, and their weighted squares about that mean. Adding two (Chan, Golub and LeVeque, 1979)
/// keeps the spread of values that lie far from zero, which a plain sum of squares would lose.
/// </summary>
internal readonly record struct Scatter(double Weight, double Mean, double Squares)
{
    /// <summary>The two must have some weight between them.</summary>
    public static Scatter operator +(Scatter left, Scatter right)
    {
        double weight = left.Weight + right.Weight, share = right.Weight / weight, gap = right.Mean - left.Mean;
        return new(weight, left.Mean + (share * gap), left.Squares + right.Squares + (left.Weight * share * gap * gap));
    }

    /// <summary>Of values that each have this weight. It overwrites them.</summary>
    public static Scatter Of(Span<double> values, double weight)
    {
        double mean = TensorPrimitives.Sum<double>(values) / values.Length;
        TensorPrimitives.Subtract(values, mean, values);
        return new(weight * values.Length, mean, weight * TensorPrimitives.SumOfSquares<double>(values));
    }

    public double SquaresAbout(double centre) => Squares + (Weight * (Mean - centre) * (Mean - centre));
}
