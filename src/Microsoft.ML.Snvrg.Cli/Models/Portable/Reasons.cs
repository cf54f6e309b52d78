namespace Microsoft.ML.Snvrg.Cli.Models;

/// <summary>A column is a reason for a prediction as far as the prediction moves when the column takes its typical value.</summary>
internal static class Reasons
{
    /// <summary>The log-odds of a class. The other classes are added up, since 1 minus a probability near 1 has few digits.</summary>
    public static double LogOdds(float[] probabilities, int index) => Math.Log(Math.Max(float.Epsilon, probabilities[index]))
        - Math.Log(Math.Max(float.Epsilon, probabilities.Where((_, other) => other != index).Sum(probability => (double)probability)));

    /// <summary>The columns with the largest effects, either way. One with no effect is no reason.</summary>
    public static IEnumerable<(int Column, float Effect)> Strongest(IEnumerable<double> effects, int count) => effects
        .Select((effect, column) => (Column: column, Effect: (float)effect)).Where(reason => Math.Abs(reason.Effect) > 0)
        .OrderByDescending(reason => Math.Abs(reason.Effect)).Take(count);
}
