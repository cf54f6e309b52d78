namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>The rows that a trial trains on, this rank's other rows, and the number of those on all ranks.</summary>
internal sealed record HoldOut(NetworkProblem Kept, ScaledExamples Rows, double TotalRows);
