using System.Reflection;
using Microsoft.ML.SearchSpace;
using Microsoft.ML.Snvrg;

namespace Samples.Sweep;

/// <summary>
/// Draws options at random from the ranges that their search-space attributes declare. AutoML's SearchSpace&lt;T&gt; reads the
/// same attributes, but comes only with the whole of that package.
/// </summary>
internal static class Candidate
{
    private const int MostLevels = 3;

    /// <summary>The default options with another loss, penalty, strength and schedule.</summary>
    public static SnvrgBinaryTrainer.Options Draw(Random random, int rows)
    {
        var options = new SnvrgBinaryTrainer.Options { Schedule = DrawSchedule(random, rows) };
        foreach (string name in new[] { nameof(options.Loss), nameof(options.Penalty), nameof(options.PenaltyStrength) })
        {
            PropertyInfo option = options.GetType().GetProperty(name)!;
            option.SetValue(options, DrawValue(random, option));
        }

        return options;
    }

    private static object DrawValue(Random random, PropertyInfo option)
    {
        if (option.GetCustomAttribute<ChoiceAttribute>() is { Candidates: object[] choices })
            return choices[random.Next(choices.Length)];

        RangeAttribute range = option.GetCustomAttribute<RangeAttribute>()!;
        (float least, float most, float share) = ((float)range.Min, (float)range.Max, random.NextSingle());
        return range.LogBase ? least * MathF.Pow(most / least, share) : float.Lerp(least, most, share);
    }

    // An attribute cannot describe a schedule, so two numbers do: the levels of nesting, and the ratio between their batches.
    private static Schedule? DrawSchedule(Random random, int rows)
    {
        int levels = random.Next(MostLevels + 1);
        if (levels == 0)
            return null;

        // The ratio leaves the innermost batch between 8 and 128 rows.
        double innermost = Math.Pow(2, 3 + (4 * random.NextDouble()));
        return Schedule.Geometric(rows, (int)Math.Round(Math.Pow(rows / innermost, 1.0 / levels)), levels);
    }
}
