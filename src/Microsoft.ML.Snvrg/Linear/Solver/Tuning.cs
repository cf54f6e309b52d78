namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>The numbers in an objective that may have to be estimated from a fit.</summary>
/// <param name="L2">The L2 strength, in the user's terms.</param>
/// <param name="Strength">The penalty's λ, in the user's terms.</param>
/// <param name="ResidualScale">A robust loss's σ, in the solver's units.</param>
internal readonly record struct Tuning(double L2, double Strength, float ResidualScale)
{
    /// <summary>
    /// Rounds an estimate to a grid of about a tenth of its size. It comes from a rough solution, and the objective should
    /// not depend on the accidents of that, or equal data on another engine, cluster or seed would give another model.
    /// </summary>
    public static double Snap(double estimate) => Math.Pow(2, Math.Round(8 * Math.Log2(estimate)) / 8);

    public bool IsCloseTo(Tuning other) => Close(L2, other.L2, 0.4) && Close(Strength, other.Strength, 0.1) && Close(ResidualScale, other.ResidualScale, 0.1);

    private static bool Close(double left, double right, double share) => Math.Abs(left - right) <= share * Math.Max(left, right);
}
