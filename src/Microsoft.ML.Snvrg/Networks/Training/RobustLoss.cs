using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>A loss that resists wrong or wild labels, in place of the task's usual one, which the engines have built in.</summary>
/// <param name="Name">What the report calls it.</param>
/// <param name="ForScale">The loss for a residual scale, which only a regression uses.</param>
internal sealed record RobustLoss(string Name, Func<float, LossFunction> ForScale);
