namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>Where a stage ended, in the solver's coordinates.</summary>
internal sealed record Solution(float[] X, double Objective, double Stationarity, StopReason Reason);
