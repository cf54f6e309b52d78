using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>A loss that resists wrong or wild labels. Each <c>Of</c> gives null for the task's usual loss, which the engines have built in.</summary>
/// <param name="Name">What the report calls it.</param>
/// <param name="ForScale">The loss for a residual scale, which only a regression uses.</param>
internal sealed record RobustLoss(string Name, Func<float, LossFunction> ForScale)
{
    public static RobustLoss? Of(BinaryLoss? loss) => loss == BinaryLoss.Sigmoid ? new($"{loss}", _ => LossFunction.Of(default(SigmoidLoss))) : null;

    public static RobustLoss? Of(MulticlassLoss? loss) =>
        loss == MulticlassLoss.GeneralizedCrossEntropy ? new($"{loss}", _ => LossFunction.Of(default(GeneralizedCrossEntropyLoss))) : null;

    public static RobustLoss? Of(RegressionLoss? loss) => loss switch
    {
        RegressionLoss.Huber => new($"{loss}", scale => LossFunction.Of(new HuberLoss(scale))),
        RegressionLoss.Cauchy => new($"{loss}", scale => LossFunction.Of(new CauchyLoss(scale))),
        RegressionLoss.Tukey => new($"{loss}", scale => LossFunction.Of(new TukeyLoss(scale))),
        _ => null,
    };
}
