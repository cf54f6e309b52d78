namespace Microsoft.ML.Snvrg.Linear;

/// <summary>A linear model of the features as they came.</summary>
/// <param name="Width">The number of features.</param>
/// <param name="Columns">The features that have a weight, ascending.</param>
/// <param name="Weights">For each output, a weight for each of those.</param>
/// <param name="Biases">For each output, its bias.</param>
internal sealed record LinearModel(int Width, int[] Columns, float[][] Weights, float[] Biases)
{
    /// <summary>For a binary task, the log-odds are <c>Slope · score + Offset</c>.</summary>
    public (double Slope, double Offset) Calibration { get; init; } = (1, 0);

    /// <summary>The biases, and then each output's weights.</summary>
    public IEnumerable<float> Parameters => Biases.Concat(Weights.SelectMany(weights => weights));

    /// <summary>The number of features that some output uses.</summary>
    public int FeaturesUsed => Enumerable.Range(0, Columns.Length).Count(j => Weights.Any(output => output[j] != 0));
}
