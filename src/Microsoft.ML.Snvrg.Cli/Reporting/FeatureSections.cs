using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>Says in plain words what a model relies on.</summary>
internal static class FeatureSections
{
    private const string Title = "Strongest features";
    private const int Shown = 10;

    // Shuffling scores the rows once for each column. These bound that work, and are chosen by hand.
    private const int MaxShuffledColumns = 200;
    private const int MaxShuffledRows = 2000;

    /// <summary>
    /// Ranks a linear model's features by weight times spread, since a large weight on a feature that hardly varies moves few scores.
    /// </summary>
    public static Section FromWeights(Problem problem, TrainedModel model, float[][] weights)
    {
        double[] spreads = StandardDeviations(model.Encoded.Train, weights[0].Length);
        (int Slot, int Class, double Weight) Strongest(int slot)
        {
            // Adding the same amount to every class's score changes nothing, so the class that gains most on the others is named.
            int best = weights.Index().MaxBy(row => row.Item[slot]).Index;
            return (slot, best, weights[best][slot] - (weights.Length > 1 ? weights.Average(row => row[slot]) : 0));
        }

        var strongest = Enumerable.Range(0, spreads.Length).Where(slot => spreads[slot] > 0).Select(Strongest)
            .Where(feature => feature.Weight != 0)
            .OrderByDescending(feature => Math.Abs(feature.Weight) * spreads[feature.Slot])
            .Where(feature => !IsFragment(problem, model, feature.Slot)).Take(Shown).ToArray();
        double[] strengths = [.. strongest.Select(feature => feature.Weight * spreads[feature.Slot])];
        double[] bars = Array.ConvertAll(strengths, strength => strength / Math.Abs(strengths[0]));

        Target target = problem.Target;
        string[] Row((int Slot, int Class, double Weight) feature, double bar)
        {
            (string condition, bool perUnit) = Describe(problem, model, feature.Slot);
            string direction = feature.Weight > 0 ? "higher" : "lower";
            string effect = target.Task switch
            {
                TaskKind.Binary =>
                    $"{Wording.Quote(target.Name)} is more likely {Wording.Quote(target.Classes[feature.Weight > 0 ? 1 : 0])}",
                TaskKind.Multiclass => $"{Wording.Quote(target.Name)} is more likely {Wording.Quote(target.Classes[feature.Class])}",
                _ when perUnit && problem.Rules.Power is not null =>
                    $"{Wording.Quote(target.Name)} is {Wording.Amount(Math.Exp(feature.Weight), 3)} times as high",
                _ => $"{Wording.Quote(target.Name)} is {(perUnit ? Wording.Amount(Math.Abs(feature.Weight), 3) + " " : "")}{direction}",
            };
            return [condition, effect, $"{Math.Abs(bar):0%}"];
        }

        return new Section(Title, ["When", "Then", "Strength"], [.. strongest.Zip(bars, Row)])
        {
            Note = "With all else equal. Strength is how far a feature moves the scores of these rows, beside the strongest. " +
                "It shows what the model uses, not what causes the label.",
            FirstNumber = 2,
            Bars = bars,
        };
    }

    /// <summary>
    /// Ranks a table's columns by how much worse the model does on held-out rows when one is shuffled. Null if there are too many.
    /// </summary>
    public static Section? FromShuffling(Problem problem, TrainedModel model, int[] heldOut, int seed)
    {
        if (problem.Rules.Columns.Length is 0 or > MaxShuffledColumns)
            return null;

        var random = new Random(seed);
        int[] rows = [.. heldOut];
        random.Shuffle(rows);
        rows = [.. rows.Take(MaxShuffledRows)];
        int[] others = [.. rows];
        random.Shuffle(others);

        ITransformer whole = model.Whole;
        Outcomes Without(ColumnRule? shuffled)
        {
            ArrayColumn[] inputs = [.. problem.Rules.Columns.SelectMany(ModelColumn.Of)
                .Zip(problem.Inputs, (column, values) => values.Select(column.Rule == shuffled ? others : rows))];
            return Outcomes.Of(problem, rows, whole.Transform(new ArrayDataView(inputs, rows.Length)));
        }

        Outcomes intact = Without(null);
        var rises = problem.Rules.Columns.Where(rule => rule.Input != problem.Rules.Exposure)
            .Select(rule => (rule.Name, Rise: Without(rule).MeanLoss - intact.MeanLoss))
            .Where(column => column.Rise > 0).OrderByDescending(column => column.Rise).Take(Shown).ToArray();
        return new Section(
            Title,
            ["When", $"{intact.LossTitle} rises by"],
            [.. rises.Select(column => new[] { $"{Wording.Quote(column.Name)} is shuffled", Wording.Amount(column.Rise, 3) })])
        {
            Note = "A network has no weight for each column. " +
                "This is how much worse it does on the held-out rows without the column's true values.",
            Bars = [.. rises.Select(column => column.Rise / rises[0].Rise)],
        };
    }

    /// <summary>What a larger value in a slot means, and whether those words describe a rise of exactly 1 in it.</summary>
    private static (string Condition, bool PerUnit) Describe(Problem problem, TrainedModel model, int slot)
    {
        if (problem.Rules.FirstIndex is int first)
            return ($"feature {problem.Rules.Indices?[slot] ?? slot + first} is higher", false);

        (ModelColumn column, int? place) = model.Encoded.SourceOf(slot);
        string name = Wording.Quote(column.Rule.Name);
        if (place is null)
            return ($"{name} is missing", column.Rule.Length is null);
        if (column.Kind == ColumnKind.Vector)
            return ($"number {place + 1} of {name} is higher", false);
        if (column.Kind == ColumnKind.Number)
        {
            string step = Wording.Amount(Spread(problem, column, model.Rows), 3);
            return (
                $"{name} is {step} {column.Part switch { null => "higher", TimePart.Trend => "days later", _ => "seconds more" }}", true);
        }

        string value = SlotName(model.Encoded.Train.Schema[column.Name], place.Value);
        return column.Part switch
        {
            TimePart.Weekday => ($"{name} is a {value}", true),
            TimePart.Month => ($"{name} is in {value}", true),
            TimePart.Hour => ($"{name} is in the hour from {value}", true),
            _ when column.Kind == ColumnKind.Category => ($"{name} is {Wording.Quote(value)}", true),
            _ => (
                $"{name} has the word{(TextEncoder.WordsOf(value)!.Contains(' ') ? "s" : "")} {Wording.Quote(TextEncoder.WordsOf(value)!)}",
                false),
        };
    }

    private static bool IsFragment(Problem problem, TrainedModel model, int slot) =>
        problem.Rules.Source == SourceKind.Table && model.Encoded.SourceOf(slot) is ({ Kind: ColumnKind.Text } column, int place)
        && TextEncoder.WordsOf(SlotName(model.Encoded.Train.Schema[column.Name], place)) is null;

    private static string SlotName(DataViewSchema.Column column, int place)
    {
        VBuffer<ReadOnlyMemory<char>> names = default;
        column.GetSlotNames(ref names);
        return names.GetItemOrDefault(place).ToString();
    }

    /// <summary>What the normaliser divided a column by: its standard deviation, with the mean in place of a missing value.</summary>
    private static double Spread(Problem problem, ModelColumn column, int[] rows)
    {
        float[] values = ((ArrayColumn<float>)problem.Inputs.First(input => input.Name == column.Name)).Values;
        double[] present = [.. rows.Select(row => (double)values[row]).Where(double.IsFinite)];
        double mean = present.Average();
        return Math.Sqrt(present.Sum(value => (value - mean) * (value - mean)) / rows.Length);
    }

    private static double[] StandardDeviations(IDataView data, int width)
    {
        var sums = new double[width];
        var squares = new double[width];
        long rows = 0;
        foreach (VBuffer<float> row in data.GetColumn<VBuffer<float>>(Problem.Features))
        {
            rows++;
            ReadOnlySpan<float> values = row.GetValues();
            for (int i = 0; i < values.Length; i++)
            {
                int slot = row.IsDense ? i : row.GetIndices()[i];
                sums[slot] += values[i];
                squares[slot] += (double)values[i] * values[i];
            }
        }

        return [.. sums.Zip(squares, (sum, square) => Math.Sqrt(Math.Max(0, (square / rows) - Math.Pow(sum / rows, 2))))];
    }
}
