namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>A model that a run may return, with its training and validation losses.</summary>
internal sealed record Candidate(float[] Parameters, float[] Buffers, double Objective, double ValidationLoss);
