using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>
/// Finds whole numbers that would say much more as categories, as codes and hours do. It is the F test for a line's lack of
/// fit, with each class as a label of 0 or 1. The thresholds are chosen by hand.
/// </summary>
internal static class CodeHints
{
    private const int MaxValues = 200;
    private const int MinRowsPerValue = 4;
    private const double MinF = 3;
    private const double MinGainedShare = 0.1;

    public static void Report(Target target, string name, float[] values, Action<string> notice)
    {
        if (GainedShare(target, values) is >= MinGainedShare and double gain)
        {
            notice($"{Wording.Quote(name)} was read as amounts. As categories it would explain {gain:0%} more of the label's variance: " +
                $"if it holds codes or hours, pass --category {Wording.Argument(name)}.");
        }
    }

    /// <summary>The share of the label's variance that a mean for each value explains beyond a line, less what chance would.</summary>
    private static double GainedShare(Target target, float[] values)
    {
        // A row adds its amount to the one label, or 1 to its class.
        Dictionary<float, int> counts = [];
        Dictionary<(float Value, int Class), double> sums = [];
        double squares = 0;
        double centre = target.Task == TaskKind.Regression ? Array.Find(target.Values, float.IsFinite) : 0;
        foreach ((float value, float label) in values.Zip(target.Values).Where(row => !float.IsNaN(row.First + row.Second)))
        {
            CollectionsMarshal.GetValueRefOrAddDefault(counts, value, out _)++;
            if (!float.IsInteger(value) || counts.Count > MaxValues)
                return 0;
            (int index, double amount) = target.Task == TaskKind.Regression ? (0, label - centre) : ((int)label, 1);
            CollectionsMarshal.GetValueRefOrAddDefault(sums, (value, index), out _) += amount;
            squares += amount * amount;
        }

        int rows = counts.Values.Sum(), groups = counts.Count;
        if (groups < 3 || rows < MinRowsPerValue * groups)
            return 0;

        double mean = counts.Sum(group => (double)group.Key * group.Value) / rows;
        double spread = counts.Sum(group => group.Value * Math.Pow(group.Key - mean, 2));
        var classes = sums.ToLookup(sum => sum.Key.Class);
        double byConstant = classes.Sum(parts => Math.Pow(parts.Sum(sum => sum.Value), 2)) / rows;
        double byLine = byConstant + (classes.Sum(parts => Math.Pow(parts.Sum(sum => (sum.Key.Value - mean) * sum.Value), 2)) / spread);
        double byGroups = sums.Sum(sum => sum.Value * sum.Value / counts[sum.Key.Value]);
        double byChance = (groups - 2) * (squares - byGroups) / (rows - groups);
        return byGroups - byLine > MinF * byChance ? (byGroups - byLine - byChance) / (squares - byConstant) : 0;
    }
}
