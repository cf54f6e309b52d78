namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>One problem to solve.</summary>
/// <param name="Objective">What to minimise.</param>
/// <param name="Start">Where from.</param>
/// <param name="Tolerance">The stationarity to stop at.</param>
/// <param name="PassLimit">The run's count of passes that this stage must not go beyond.</param>
/// <param name="Completion">The part of the run's progress, from 0 to 1, that this stage spans.</param>
/// <param name="Validation">If given, stops the stage early and picks its result.</param>
internal sealed record Stage(Objective Objective, float[] Start, double Tolerance, double PassLimit, (double From, double To) Completion, LinearValidation? Validation = null);
