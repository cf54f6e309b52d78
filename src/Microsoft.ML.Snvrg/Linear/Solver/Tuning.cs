namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>The numbers in an objective that may have to be estimated from a fit.</summary>
/// <param name="Strength">The penalty's λ, in the user's terms.</param>
/// <param name="ResidualScale">A robust loss's σ, in the solver's units.</param>
internal readonly record struct Tuning(double Strength, float ResidualScale)
{
    public bool IsCloseTo(Tuning other) => Close(Strength, other.Strength) && Close(ResidualScale, other.ResidualScale);

    private static bool Close(double left, double right) => Math.Abs(left - right) <= 0.1 * Math.Max(left, right);
}
