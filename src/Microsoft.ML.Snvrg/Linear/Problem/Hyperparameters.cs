namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>The numbers in an objective that may have to be estimated from a fit.</summary>
/// <param name="L2">The L2 strength, in the user's terms.</param>
/// <param name="Strength">The penalty's λ, in the user's terms.</param>
/// <param name="ResidualScale">A robust loss's σ, in the solver's units.</param>
internal readonly record struct Hyperparameters(double L2, double Strength, float ResidualScale)
{
    // Chosen by hand: a grid whose points are 9% apart, which is well below the error of any estimate.
    private const int GridPointsPerDoubling = 8;

    // Chosen by hand: the relative changes that are not worth another round. A model is far less sensitive to L2 than to the others.
    private const double CloseL2 = 0.4;
    private const double CloseOthers = 0.1;

    /// <summary>
    /// Rounds an estimate to a grid. It comes from a rough solution, and the objective should not depend on the accidents
    /// of that, or equal data on another engine, cluster or seed would give another model.
    /// </summary>
    public static double Snap(double estimate) => Math.Pow(2, Math.Round(GridPointsPerDoubling * Math.Log2(estimate)) / GridPointsPerDoubling);

    public bool IsCloseTo(Hyperparameters other) =>
        Close(L2, other.L2, CloseL2) && Close(Strength, other.Strength, CloseOthers) && Close(ResidualScale, other.ResidualScale, CloseOthers);

    private static bool Close(double left, double right, double share) => Math.Abs(left - right) <= share * Math.Max(left, right);
}
