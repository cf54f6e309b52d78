namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>What a network is trained on, whichever engine runs it.</summary>
/// <param name="Training">This rank's training rows.</param>
/// <param name="Validation">This rank's held-out rows, if there are any on any rank.</param>
/// <param name="Scaling">The units of both.</param>
/// <param name="IsWarmStart">Whether the first iterate is a trained model, and so may be the best one.</param>
internal sealed record NetworkProblem(ScaledExamples Training, ScaledExamples? Validation, Scaling Scaling, bool IsWarmStart);
