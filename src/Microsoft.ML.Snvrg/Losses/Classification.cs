using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>The losses for class labels. Two classes have one score, the log-odds of the second; more have a score each.</summary>
internal sealed record Classification(string Name, Func<float, LossFunction> Loss, bool IsBinary) : Family(Name, Loss)
{
    /// <summary>
    /// A loss that counts errors has this many times less slope than the likelihood, and so gets as much less L2 or weight decay.
    /// Tuned on the accuracy benchmark.
    /// </summary>
    public const double Sharpening = 4;

    // Chosen by hand: a class that never occurs gets a share too small to matter, in place of none.
    private const double MinClassShare = 1e-9;

    public static Classification Logistic { get; } = new(nameof(Logistic), Fixed(default(LogisticLoss)), IsBinary: true);

    public static Classification Softmax { get; } = new(nameof(Softmax), Fixed(default(SoftmaxLoss)), IsBinary: false);

    public override Family Likelihood => IsBinary ? Logistic : Softmax;

    public override Family Judge => Likelihood;

    public override bool HasDispersion => false;

    /// <summary>Where ML.NET's log-loss is capped, at a probability of 1e-15.</summary>
    public override float MaxRowLoss => 34.5f;

    public static Classification Of(BinaryLoss loss) => loss switch
    {
        BinaryLoss.Auto => Logistic with { IsAutomatic = true },
        BinaryLoss.Logistic => Logistic,
        BinaryLoss.Sigmoid => Logistic.Bounded($"{loss}", default(SigmoidLoss)),
        _ => throw new ArgumentOutOfRangeException(nameof(loss)),
    };

    public static Classification Of(MulticlassLoss loss) => loss switch
    {
        MulticlassLoss.Auto => Softmax with { IsAutomatic = true },
        MulticlassLoss.Softmax => Softmax,
        MulticlassLoss.GeneralizedCrossEntropy => Softmax.Bounded($"{loss}", default(GeneralizedCrossEntropyLoss)),
        _ => throw new ArgumentOutOfRangeException(nameof(loss)),
    };

    /// <summary>The likelihood if the labels have these mistakes.</summary>
    public Classification With(Mistakes mistakes)
    {
        var loss = IsBinary ? Fixed(new FlippedLogisticLoss(toFalse: mistakes[1, 0], toTrue: mistakes[0, 1]))
            : mistakes.AreEven ? Fixed(new FlippedSoftmaxLoss((float)mistakes.Rate, mistakes.Classes))
            : _ => LossFunction.Under(mistakes);
        return new($"{Likelihood.Name}, bounded", loss, IsBinary) { Convex = Likelihood, Mistakes = mistakes };
    }

    public Classification Blaming() => this with
    {
        Name = Invariant($"{Likelihood.Name}, with {100 * Mistakes!.Rate:G2}% of the labels taken as wrong"),
        BlamesLabels = true,
    };

    public override double[] NullScores(IReadOnlyList<double> classWeights)
    {
        double total = classWeights.Sum();
        double[] logShares = [.. classWeights.Select(weight => Math.Log(Math.Max(MinClassShare, weight / total)))];
        return IsBinary ? [logShares[1] - logShares[0]] : logShares;
    }

    private Classification Bounded<TLoss>(string name, TLoss loss)
        where TLoss : struct, ILoss => new(name, Fixed(loss), IsBinary) { Convex = this, CountsErrors = true };
}
