using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear;

/// <summary>The loss that the user chose, and how to approach it. Each function takes the residual scale, which only robust regression uses.</summary>
/// <param name="Loss">The loss itself.</param>
/// <param name="Convex">If it is not convex, a convex one whose solution is a safe start.</param>
/// <param name="HasScale">Whether they use the residual scale.</param>
internal sealed record LossFamily(Func<float, LossFunction> Loss, Func<float, LossFunction>? Convex = null, bool HasScale = false)
{
    public static LossFamily Of(BinaryLoss loss) => loss == BinaryLoss.Logistic
        ? new(Fixed<LogisticLoss>)
        : new(Fixed<SigmoidLoss>, Fixed<LogisticLoss>);

    public static LossFamily Of(MulticlassLoss loss) => loss == MulticlassLoss.Softmax
        ? new(Fixed<SoftmaxLoss>)
        : new(Fixed<GeneralizedCrossEntropyLoss>, Fixed<SoftmaxLoss>);

    public static LossFamily Of(RegressionLoss loss) => loss switch
    {
        RegressionLoss.Squared => new(Fixed<SquaredLoss>),
        RegressionLoss.Huber => new(Huber, HasScale: true),
        RegressionLoss.Cauchy => new(scale => LossFunction.Of(new CauchyLoss(scale)), Huber, HasScale: true),
        _ => new(scale => LossFunction.Of(new TukeyLoss(scale)), Huber, HasScale: true),
    };

    private static LossFunction Fixed<TLoss>(float scale)
        where TLoss : struct, ILoss => LossFunction.Of(default(TLoss));

    private static LossFunction Huber(float scale) => LossFunction.Of(new HuberLoss(scale));
}
