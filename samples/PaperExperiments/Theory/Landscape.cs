namespace Samples.PaperExperiments.Theory;

/// <summary>A nonconvex F(x) = Σ_j g(j, x_j) with F* = 0, whose constants are known.</summary>
/// <param name="Name">The formula.</param>
/// <param name="Term">g.</param>
/// <param name="Slope">g′.</param>
/// <param name="Curvature">The greatest |g″|.</param>
/// <param name="Start">Every coordinate of x₀, at which g″ is negative.</param>
internal sealed record Landscape(
    string Name, Func<int, double, double> Term, Func<int, double, double> Slope, double Curvature, double Start)
{
    /// <summary>
    /// Each coordinate is three times flatter than the last, so the gradient falls slowly, as the theorem for general F allows.
    /// </summary>
    public static Landscape Terraces { get; } = new(
        "Σ 3^−j · ln(1 + x_j²) / 2", (j, x) => Math.Pow(3, -j) * Math.Log(1 + (x * x)) / 2,
        (j, x) => Math.Pow(3, -j) * x / (1 + (x * x)), Curvature: 1, Start: 2);

    /// <summary>Gradient-dominated: its only stationary point is its minimum.</summary>
    public static Landscape Ripples { get; } = new(
        "Σ x_j² + 3 sin² x_j", (_, x) => (x * x) + (3 * Math.Sin(x) * Math.Sin(x)), (_, x) => (2 * x) + (3 * Math.Sin(2 * x)),
        Curvature: 8, Start: 5);
}
