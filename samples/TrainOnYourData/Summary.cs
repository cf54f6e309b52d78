using Microsoft.ML;
using Microsoft.ML.Data;
using Samples.TrainOnYourData.Reading;

namespace Samples.TrainOnYourData;

/// <summary>Puts a problem and its model into words.</summary>
internal static class Summary
{
    private const int FeaturesShown = 10;

    public static string Goal(Target target) => target.Task switch
    {
        TaskKind.Binary => $"Binary classification of '{target.Name}', {target.Classes[1]} against {target.Classes[0]}",
        TaskKind.Multiclass => $"Classification of '{target.Name}' into {Wording.List(target.Classes)}",
        _ => $"Regression of '{target.Name}'",
    };

    public static string Inputs(Input[] inputs) => string.Join("; ", inputs
        .GroupBy(input => input.Column.Type switch
        {
            VectorDataViewType vector => $"float[{vector.Size}], with the file's first index at 0",
            NumberDataViewType => "float, NaN if missing",
            _ => "string",
        })
        .Select(group => $"{Wording.List(group.Select(input => $"'{input.Name}'"), most: 20)} ({group.Key})"));

    public static string Outputs(Target target) => target.Task switch
    {
        TaskKind.Binary => $"PredictedLabel (bool, true for {target.Classes[1]}), Probability and Score (float)",
        TaskKind.Multiclass => "PredictedLabel (string) and Score (float[], a probability for each class)",
        _ => "Score (float)",
    };

    /// <summary>Ranks features by weight times spread, since a large weight on a feature that hardly varies moves few scores.</summary>
    public static IEnumerable<string[]> StrongestFeatures(IDataView train, (string? Class, float[] Values)[] weights)
    {
        DataViewSchema.Column features = train.Schema[Problem.Features];
        VBuffer<ReadOnlyMemory<char>> names = default;
        if (features.HasSlotNames())
            features.GetSlotNames(ref names);
        string Name(int slot) => names.Length == 0 ? $"Features[{slot}]" : Readable(names.GetItemOrDefault(slot).ToString());

        double[] spreads = StandardDeviations(train, weights[0].Values.Length);
        (int Slot, string? Class, double Effect) Strongest(int slot)
        {
            // Adding the same amount to every class's score changes nothing.
            double shared = weights.Length > 1 ? weights.Average(row => row.Values[slot]) : 0;
            (string? name, float[] values) = weights.MaxBy(row => Math.Abs(row.Values[slot] - shared));
            return (slot, name, (values[slot] - shared) * spreads[slot]);
        }

        return Enumerable.Range(0, spreads.Length).Select(Strongest)
            .Where(feature => feature.Effect != 0)
            .OrderByDescending(feature => Math.Abs(feature.Effect))
            .Take(FeaturesShown)
            .Select(feature => new[] { Name(feature.Slot), $"{(feature.Effect > 0 ? "+" : "")}{feature.Effect:G3}{(feature.Class is null ? "" : $" for {feature.Class}")}" });
    }

    private static string Readable(string slotName) =>
        (slotName.StartsWith(Problem.Features + ".", StringComparison.Ordinal) ? slotName[(Problem.Features.Length + 1)..] : slotName).ReplaceLineEndings(" ");

    private static double[] StandardDeviations(IDataView data, int width)
    {
        var sums = new double[width];
        var squares = new double[width];
        long rows = 0;
        foreach (VBuffer<float> row in data.GetColumn<VBuffer<float>>(Problem.Features))
        {
            rows++;
            foreach ((int slot, float value) in row.Items())
            {
                sums[slot] += value;
                squares[slot] += (double)value * value;
            }
        }

        return [.. sums.Zip(squares, (sum, square) => Math.Sqrt(Math.Max(0, (square / rows) - Math.Pow(sum / rows, 2))))];
    }
}
