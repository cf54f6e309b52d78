namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>The solution that a fit settled on.</summary>
/// <param name="Solution">The solution.</param>
/// <param name="Tuning">The numbers behind its objective.</param>
/// <param name="NeedsCalibration">Whether it is a classifier whose scores are not log-odds.</param>
internal sealed record Fitted(Solution Solution, Tuning Tuning, bool NeedsCalibration);
