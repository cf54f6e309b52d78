namespace Microsoft.ML.Snvrg.Data;

/// <summary>The change of units that a regression is solved in: a label y becomes (y − centre) / scale.</summary>
internal readonly record struct LabelScale(double Centre, double Scale)
{
    // Derived: the square of this, times a row weight, is still finite in single precision.
    private const double MaxScaledLabel = 1e12;

    /// <summary>No change, as for a class label.</summary>
    public static LabelScale None => new(0, 1);

    /// <summary>Turns a loss in the solver's units into one in the label's.</summary>
    public double LossUnit => Scale * Scale;

    public float ToSolver(float label) => (float)Math.Clamp((label - Centre) / Scale, -MaxScaledLabel, MaxScaledLabel);

    public double ToLabel(double score) => Centre + (Scale * score);
}
