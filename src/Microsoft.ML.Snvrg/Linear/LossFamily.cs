using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Linear;

/// <summary>A loss, and how to approach it.</summary>
/// <param name="Name">What the report calls it.</param>
/// <param name="Loss">The loss for a residual scale, which only robust regression uses.</param>
internal sealed record LossFamily(string Name, Func<float, LossFunction> Loss)
{
    public static LossFamily Logistic { get; } = new(nameof(Logistic), Fixed(default(LogisticLoss)));

    public static LossFamily Softmax { get; } = new(nameof(Softmax), Fixed(default(SoftmaxLoss)));

    public static LossFamily Squared { get; } = new(nameof(Squared), Fixed(default(SquaredLoss)));

    public static LossFamily Huber { get; } = new(nameof(Huber), scale => LossFunction.Of(new HuberLoss(scale))) { HasScale = true };

    /// <summary>If the loss is not convex, a convex one whose solution is a safe start.</summary>
    public LossFamily? Convex { get; private init; }

    /// <summary>Whether the loss uses the residual scale.</summary>
    public bool HasScale { get; private init; }

    /// <summary>Whether it is a classifier's loss that is no likelihood, so that its scores are not log-odds and it may give up on a class.</summary>
    public bool CountsErrors { get; private init; }

    /// <summary>Whether the data may replace it by <see cref="Flipped"/> or <see cref="Trimmed"/>.</summary>
    public bool IsAutomatic { get; init; }

    /// <summary>The share of labels that it takes to be flipped.</summary>
    public double FlipRate { get; private init; }

    /// <summary>The residual, in the solver's units, beyond which it sets rows aside, if it does.</summary>
    public double? Cutoff { get; private init; }

    public static LossFamily Of(BinaryLoss loss) => loss switch
    {
        BinaryLoss.Auto => Logistic with { IsAutomatic = true },
        BinaryLoss.Logistic => Logistic,
        _ => new($"{loss}", Fixed(default(SigmoidLoss))) { Convex = Logistic, CountsErrors = true },
    };

    public static LossFamily Of(MulticlassLoss loss) => loss switch
    {
        MulticlassLoss.Auto => Softmax with { IsAutomatic = true },
        MulticlassLoss.Softmax => Softmax,
        _ => new($"{loss}", Fixed(default(GeneralizedCrossEntropyLoss))) { Convex = Softmax, CountsErrors = true },
    };

    public static LossFamily Of(RegressionLoss loss) => loss switch
    {
        RegressionLoss.Auto => Squared with { IsAutomatic = true },
        RegressionLoss.Squared => Squared,
        RegressionLoss.Huber => Huber,
        RegressionLoss.Cauchy => new($"{loss}", scale => LossFunction.Of(new CauchyLoss(scale))) { Convex = Huber, HasScale = true },
        _ => new($"{loss}", scale => LossFunction.Of(new TukeyLoss(scale))) { Convex = Huber, HasScale = true },
    };

    /// <summary>The plain negative log-likelihood of a task's labels.</summary>
    public static LossFamily LikelihoodOf(LearningTask task) => task switch
    {
        LearningTask.Binary => Logistic,
        LearningTask.Multiclass => Softmax,
        _ => Squared,
    };

    /// <summary>A classifier's likelihood if a share of the labels was flipped among the classes that occur.</summary>
    public static LossFamily Flipped(double flipRate, TrainingSet data)
    {
        bool binary = data.Task == LearningTask.Binary;
        var convex = LikelihoodOf(data.Task);
        var loss = binary ? Fixed(new FlippedLogisticLoss((float)flipRate)) : Fixed(new FlippedSoftmaxLoss((float)flipRate, data.ClassesPresent));
        return new(Invariant($"{convex.Name}, with {100 * flipRate:G2}% of the labels taken as wrong"), loss) { Convex = convex, FlipRate = flipRate };
    }

    /// <summary>The squared loss, without the rows whose residuals are well beyond <paramref name="cutoff"/>, in the solver's units.</summary>
    public static LossFamily Trimmed(double cutoff, LabelScale label) =>
        new(Invariant($"Squared, with residuals beyond {cutoff * label.Scale:G3} set aside"), Fixed(new TrimmedLoss((float)cutoff))) { Convex = Huber, Cutoff = cutoff };

    private static Func<float, LossFunction> Fixed<TLoss>(TLoss loss)
        where TLoss : struct, ILoss => _ => LossFunction.Of(loss);
}
