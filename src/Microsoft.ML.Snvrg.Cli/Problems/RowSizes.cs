using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>Checks the rows' exposures and weights, and the labels of a loss with a log link.</summary>
internal static class RowSizes
{
    public const string Exposure = "an exposure";
    public const string Weight = "a weight";

    /// <summary>Each row that counts needs a number of at least 0.</summary>
    public static void Require(string role, string column, float[] sizes, Func<int, string> line, float[]? labels = null)
    {
        for (int row = 0; row < sizes.Length; row++)
        {
            if (!(sizes[row] >= 0) && (labels is null || !float.IsNaN(labels[row])))
            {
                throw new InvalidDataException($"line {line(row)} has {(float.IsNaN(sizes[row]) ? "nothing" : sizes[row])} in column " +
                    $"{Wording.Quote(column)}, and {role} must be a number of at least 0. Correct the cell.");
            }
        }
    }

    /// <summary>The labels, without those of the rows whose size is 0.</summary>
    public static float[] WithoutZeros(float[] labels, string role, string column, float[] sizes, Action<string> notice)
    {
        int[] empty = [.. Enumerable.Range(0, labels.Length).Where(row => sizes[row] == 0 && !float.IsNaN(labels[row]))];
        int withEvents = role == Exposure ? empty.Count(row => labels[row] > 0) : 0;
        if (empty.Length > 0)
        {
            notice($"Left out the rows with {role} of 0 in {Wording.Quote(column)}: {empty.Length:N0} of {labels.Length:N0}." +
                (withEvents > 0 ? $" The label is above 0 in {withEvents:N0} of them, so check those." : ""));
        }

        return [.. labels.Zip(sizes, (label, size) => size == 0 ? float.NaN : label)];
    }

    public static void RequireLabels(CleaningRules rules, float[] labels, Func<int, string> line)
    {
        if (rules.Power is float power && Array.FindIndex(labels, label => label < 0 || (label == 0 && power == 2)) is >= 0 and int row)
        {
            throw new InvalidDataException($"line {line(row)} has {labels[row]} for {Wording.Quote(rules.Label!)}, and " + (labels[row] < 0
                ? "--loss poisson, tweedie and gamma take no label below 0. Correct the cell, or train with another --loss."
                : "--loss gamma needs labels above 0. For amounts that may be 0, train with --loss tweedie."));
        }
    }

    /// <summary>Checks a problem that has just been read, and leaves out the rows that do not count.</summary>
    public static Problem Apply(Problem problem, Action<string> notice)
    {
        CleaningRules rules = problem.Rules;
        float[] labels = problem.Target.Values;
        foreach ((string role, ColumnRule? rule, float[]? sizes) in
            new[] { (Exposure, ExposureRule(rules), problem.Exposures), (Weight, rules.Weight, problem.Weights) })
        {
            if (rule is null || sizes is null)
                continue;
            Require(role, rule.Name, sizes, problem.Place, labels);
            labels = WithoutZeros(labels, role, rule.Name, sizes, notice);
        }

        RequireLabels(rules, labels, problem.Place);
        Problem.RequireRows(labels.Count(label => !float.IsNaN(label)));
        return problem with { Target = problem.Target with { Values = labels } };
    }

    public static ColumnRule? ExposureRule(CleaningRules rules) => Array.Find(rules.Columns, rule => rule.Input == rules.Exposure);
}
