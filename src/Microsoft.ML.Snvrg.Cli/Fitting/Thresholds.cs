namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>What happens if the rows from a probability up are flagged as positive.</summary>
/// <param name="Threshold">That probability.</param>
/// <param name="Found">The positive rows that are flagged.</param>
/// <param name="Flagged">All that are.</param>
/// <param name="Positives">All the positive rows.</param>
/// <param name="Rows">All the rows.</param>
internal readonly record struct Cutoff(float Threshold, int Found, int Flagged, int Positives, int Rows)
{
    public double Recall => (double)Found / Positives;

    public double Precision => (double)Found / Flagged;

    /// <summary>How many times commoner positives are among the flagged rows than among all.</summary>
    public double Lift => Precision * Rows / Positives;

    public static Cutoff Of(Outcomes outcomes, float threshold) => new(
        threshold,
        outcomes.Pairs.Count(pair => pair is (1, { Value: 1 })),
        outcomes.Predictions.Count(prediction => prediction.Value == 1),
        outcomes.Labels.Count(label => label == 1),
        outcomes.Labels.Length);

    /// <summary>Each different way to flag some rows, from the fewest up. A threshold lies halfway to the next row.</summary>
    public static Cutoff[] All(Outcomes outcomes)
    {
        (float Probability, float Label)[] rows =
            [.. outcomes.Pairs.Select(pair => (pair.Prediction.Probabilities[1], pair.Label)).OrderDescending()];
        int positives = outcomes.Labels.Count(label => label == 1), found = 0;
        List<Cutoff> cutoffs = [];
        for (int i = 0; i < rows.Length; i++)
        {
            found += (int)rows[i].Label;
            float here = rows[i].Probability, next = i + 1 < rows.Length ? rows[i + 1].Probability : 0, middle = (here + next) / 2;
            if (here > next || i + 1 == rows.Length)
                cutoffs.Add(new Cutoff(middle > next ? middle : here, found, i + 1, positives, rows.Length));
        }

        return [.. cutoffs];
    }
}

/// <summary>What the user wants of a threshold.</summary>
internal abstract record Aim
{
    /// <summary>As it was typed.</summary>
    public abstract string Flag { get; }

    /// <summary>The threshold that serves it on these left-out rows, or null if none does.</summary>
    public abstract float? Choose(Outcomes leftOut);
}

/// <summary>The fewest rows that hold this share of the positives.</summary>
internal sealed record RecallAim(double Share) : Aim
{
    public override string Flag => $"--recall {Share}";

    public override float? Choose(Outcomes leftOut) =>
        Cutoff.All(leftOut).Where(cutoff => cutoff.Recall >= Share).Select(cutoff => (float?)cutoff.Threshold).FirstOrDefault();
}

/// <summary>The most positives among rows of which this share is positive.</summary>
internal sealed record PrecisionAim(double Share) : Aim
{
    // Fewer flagged rows than this may all be right by luck. Chosen by hand.
    private const int MinFlagged = 10;

    public override string Flag => $"--precision {Share}";

    public static IEnumerable<Cutoff> Candidates(Outcomes leftOut) =>
        Cutoff.All(leftOut).Where(cutoff => cutoff.Flagged >= Math.Min(MinFlagged, cutoff.Positives));

    public override float? Choose(Outcomes leftOut) => Candidates(leftOut).Where(cutoff => cutoff.Precision >= Share)
        .OrderByDescending(cutoff => cutoff.Found).Select(cutoff => (float?)cutoff.Threshold).FirstOrDefault();
}

/// <summary>The least cost, given that of a false positive and that of a false negative.</summary>
internal sealed record CostAim(double FalsePositive, double FalseNegative) : Aim
{
    // The cheapest of many thresholds is partly lucky, so it has to save this many standard errors. Chosen by hand.
    private const double MinSaving = 2;

    public override string Flag => $"--costs {FalsePositive},{FalseNegative}";

    public double CostOf(Cutoff cutoff) =>
        (FalsePositive * (cutoff.Flagged - cutoff.Found)) + (FalseNegative * (cutoff.Positives - cutoff.Found));

    /// <summary>The threshold that is best for true probabilities (Elkan, 2001), unless another is clearly cheaper.</summary>
    public override float? Choose(Outcomes leftOut)
    {
        float threshold = (float)(FalsePositive / (FalsePositive + FalseNegative));
        Cutoff ideal = Cutoff.Of(leftOut.At(threshold), threshold), cheapest = Cutoff.All(leftOut).MinBy(CostOf);
        int positives = Math.Abs(cheapest.Found - ideal.Found), negatives = Math.Abs(cheapest.Flagged - ideal.Flagged) - positives;
        double error = Math.Sqrt((positives * FalseNegative * FalseNegative) + (negatives * FalsePositive * FalsePositive));
        return CostOf(ideal) - CostOf(cheapest) > MinSaving * error ? cheapest.Threshold : threshold;
    }
}
