namespace Microsoft.ML.Snvrg.Linear.Metrics;

/// <summary>The metrics at some point, scaled so that the objective's curvature under them is at most about 1.</summary>
/// <param name="Metrics">One for each output.</param>
/// <param name="IsFull">Whether they come from the whole matrix, so that the curvature is also not far below 1.</param>
/// <param name="Leverage">
/// The curvature of a single row under them, averaged with itself as the weight. A correction from b rows has a
/// variance of about Leverage / b times the squared distance between its points.
/// </param>
internal sealed record Geometry(Metric[] Metrics, bool IsFull, double Leverage);
