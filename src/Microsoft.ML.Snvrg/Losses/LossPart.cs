namespace Microsoft.ML.Snvrg.Losses;

/// <summary>Which member of <see cref="ILoss"/> to compute.</summary>
internal enum LossPart
{
    Value,
    Slope,
    Curvature,
}
