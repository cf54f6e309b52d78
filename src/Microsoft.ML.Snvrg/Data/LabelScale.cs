namespace Microsoft.ML.Snvrg.Data;

/// <summary>The change of units that a regression is solved in: a score s becomes (s − centre) / scale, and a label goes with it.</summary>
internal readonly record struct LabelScale(double Centre, double Scale)
{
    // Derived: the square of this, times a row weight, is still finite in single precision.
    private const double MaxScaledLabel = 1e12;

    /// <summary>No change, as for a class label.</summary>
    public static LabelScale None => new(0, 1);

    /// <summary>Whether a score is the logarithm of a label. The scale is then 1.</summary>
    public bool HasLogLink { get; init; }

    /// <summary>Turns a loss in the solver's units into one in the label's.</summary>
    public double LossUnit { get; init; } = Scale * Scale;

    /// <summary>Turns an L2 strength in the solver's units into the user's.</summary>
    public double L2Unit => LossUnit / (Scale * Scale);

    public float ToSolver(float label) =>
        (float)Math.Clamp(HasLogLink ? label * Math.Exp(-Centre) : (label - Centre) / Scale, -MaxScaledLabel, MaxScaledLabel);

    public double ToLabel(double score) => Centre + (Scale * score);
}
