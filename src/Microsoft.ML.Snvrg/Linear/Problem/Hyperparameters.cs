namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>The numbers in an objective that may have to be estimated from a fit.</summary>
/// <param name="L2">The L2 strength, in the user's terms.</param>
/// <param name="Strength">The penalty's λ, in the user's terms.</param>
/// <param name="ResidualScale">A robust loss's σ, in the solver's units.</param>
internal readonly record struct Hyperparameters(double L2, double Strength, float ResidualScale)
{
    // Chosen by hand: a grid whose points are 9% apart, which is well below the error of any estimate.
    private const int GridPointsPerDoubling = 8;

    // Chosen by hand: a relative change that is not worth another round.
    private const double Close = 0.1;

    /// <summary>
    /// Rounds an estimate to a grid. It comes from a rough solution, and the objective should not depend on the accidents
    /// of that, or equal data on another engine, cluster or seed would give another model.
    /// </summary>
    public static double Snap(double estimate) =>
        Math.Pow(2, Math.Round(GridPointsPerDoubling * Math.Log2(estimate)) / GridPointsPerDoubling);

    public static bool AreClose(double left, double right) => Math.Abs(left - right) <= Close * Math.Max(left, right);

    public bool IsCloseTo(Hyperparameters other) => AreClose(Strength, other.Strength) && AreClose(ResidualScale, other.ResidualScale);
}
