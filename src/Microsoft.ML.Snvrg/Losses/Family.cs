using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Losses;

/// <summary>A loss, with all that choosing and solving need to know about its labels. Each kind of label has one subclass.</summary>
/// <param name="Name">What the report calls it.</param>
/// <param name="Loss">The loss for a residual scale, which only a robust regression uses.</param>
internal abstract record Family(string Name, Func<float, LossFunction> Loss)
{
    /// <summary>If the loss is not convex, a convex one whose solution is a safe start.</summary>
    public Family? Convex { get; init; }

    /// <summary>Whether the loss uses the residual scale.</summary>
    public bool HasScale { get; init; }

    /// <summary>
    /// Whether it is a classifier's loss that is no likelihood: its scores are not log-odds, and it may give up on a class.
    /// </summary>
    public bool CountsErrors { get; init; }

    /// <summary>Whether the data may replace it by one that allows for wrong labels.</summary>
    public bool IsAutomatic { get; init; }

    /// <summary>The wrong class labels that it allows for, if any.</summary>
    public Mistakes? Mistakes { get; init; }

    /// <summary>Whether the data shows that labels are wrong. A bounded loss can also just predict better.</summary>
    public bool BlamesLabels { get; init; }

    /// <summary>The residual, in the solver's units, beyond which it sets rows aside, if it does.</summary>
    public double? Cutoff { get; init; }

    /// <summary>The share of the labels that are to lie below the score, if it predicts a quantile.</summary>
    public double? Level { get; init; }

    /// <inheritdoc cref="LabelScale.HasLogLink"/>
    public virtual bool HasLogLink => false;

    /// <summary>The plain negative log-likelihood of these labels.</summary>
    public abstract Family Likelihood { get; }

    /// <summary>The loss by which predictions for left-out rows are judged.</summary>
    public abstract Family Judge { get; }

    /// <summary>Whether the noise has a variance of its own, which the residuals show. A classifier's follows from its scores.</summary>
    public abstract bool HasDispersion { get; }

    /// <summary>The most that one left-out row can cost, so that a single wild score decides nothing.</summary>
    public virtual float MaxRowLoss => float.MaxValue;

    public bool IsLikelihood => Name == Likelihood.Name;

    /// <summary>The best scores that use no feature, in the solver's units.</summary>
    public abstract double[] NullScores(IReadOnlyList<double> classWeights);

    /// <summary>The units that the labels are solved in. Collective.</summary>
    /// <param name="labels">Collects the labels, if they are needed.</param>
    /// <param name="robustly">Whether some may be wild.</param>
    public LabelScale ScaleOf(Func<WeightedValues> labels, bool robustly)
    {
        var units = Measure(labels, robustly);
        return units with { LossUnit = LossUnit(units) };
    }

    /// <inheritdoc cref="LabelScale.LossUnit"/>
    public virtual double LossUnit(LabelScale label) => label.Scale * label.Scale;

    /// <summary>Why a finite label is outside the family's range, or null if it is not.</summary>
    public virtual string? Refuse(float label) => null;

    protected virtual LabelScale Measure(Func<WeightedValues> labels, bool robustly) => LabelScale.None;

    protected static Func<float, LossFunction> Fixed<TLoss>(TLoss loss)
        where TLoss : struct, ILoss => _ => LossFunction.Of(loss);
}
