namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>An iterate on the host, with what its full gradient told.</summary>
internal sealed record Point(float[] X, double Objective, double Stationarity);
