using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Cli.Models;

/// <summary>What a model says of one row.</summary>
/// <param name="Value">The amount, or the index of the class.</param>
/// <param name="Probabilities">One for each class.</param>
/// <param name="Score">A binary model's score, which ranks the rows. It goes on growing where a probability has rounded to 1.</param>
/// <param name="Exposure">What the amount is a total over.</param>
internal readonly record struct Prediction(float Value, float[] Probabilities, float? Score = null, float Exposure = 1)
{
    public (float Lower, float Upper)? Bounds { get; init; }

    /// <summary>With the exposure and the interval that the rules have.</summary>
    public static Prediction[] Read(IDataView scored, CleaningRules rules)
    {
        Prediction[] predictions = Read(scored, rules.Task);
        if (rules is { Exposure: string name, Power: float power })
        {
            return [.. predictions.Zip(scored.GetColumn<float>(name), (rate, exposure) => rate.Over(exposure) with
            {
                Bounds = rules.Interval is null ? null : Amounts.Bounds(rate.Value, exposure, power, rules.Interval),
            })];
        }

        if (rules.Power is not null)
            predictions = Array.ConvertAll(predictions, rate => rate.Over(1));
        return rules.Interval is IntervalRule rule
            ? [.. predictions.Zip(scored.GetColumn<float>(Amounts.LowerScore), scored.GetColumn<float>(Amounts.UpperScore))
                .Select(row => row.First with { Bounds = Amounts.Bounds(row.Second, row.Third, rule) })]
            : predictions;
    }

    public static Prediction[] Read(IDataView scored, TaskKind task) => task switch
    {
        TaskKind.Binary => ReadBinary(scored),
        TaskKind.Multiclass =>
            [.. scored.GetColumn<float[]>("Score").Select(shares => new Prediction(Array.IndexOf(shares, shares.Max()), shares))],
        _ => [.. scored.GetColumn<float>("Score").Select(score => new Prediction(score, []))],
    };

    /// <summary>The total to expect at this rate.</summary>
    public Prediction Over(float exposure) => this with { Value = Amounts.Expected(Value, exposure), Exposure = exposure };

    private static Prediction[] ReadBinary(IDataView scored)
    {
        DataViewSchema.Column[] columns = [scored.Schema["PredictedLabel"], scored.Schema["Probability"], scored.Schema["Score"]];
        using DataViewRowCursor cursor = scored.GetRowCursor(columns);
        ValueGetter<bool> getLabel = cursor.GetGetter<bool>(columns[0]);
        ValueGetter<float> getProbability = cursor.GetGetter<float>(columns[1]);
        ValueGetter<float> getScore = cursor.GetGetter<float>(columns[2]);

        List<Prediction> predictions = [];
        bool positive = false;
        float probability = 0, score = 0;
        while (cursor.MoveNext())
        {
            getLabel(ref positive);
            getProbability(ref probability);
            getScore(ref score);
            predictions.Add(new Prediction(positive ? 1 : 0, [1 - probability, probability], score));
        }

        return [.. predictions];
    }
}
