using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Scoring;

/// <summary>Adds the rows of --test to a problem. They are read by the rules of training, and have no say in those.</summary>
internal static class TestFile
{
    public static Problem AddTo(Problem problem, string path, ReadOptions options)
    {
        if (problem.GivenSplit is not null)
            throw new ArgumentException("The pictures have a test folder of their own, so leave out --test.");

        Action<string> notice = options.Notice;
        options = options with
        {
            Label = null,
            Ignore = [],
            Kinds = [],
            Group = null,
            Time = null,
            Exposure = null,
            Weight = null,
            Notice = text => notice($"In the test file: {text}"),
        };
        List<ArrayColumn[]> batches = [];
        List<string> pictures = [];
        var labels = FileLabels.Read(ModelInputs.Of(problem), path, options, batch =>
        {
            batches.Add(batch.Inputs);
            if (problem.Rules.PictureSize is not null)
                pictures.AddRange(batch.Rows.Select(row => row.Cells.Single()));
        });

        int first = problem.Target.Values.Length;
        string Place(int row) => pictures.Count > 0 ? pictures[row] : $"{labels.Lines[row]} of the test file";
        Problem both = problem with
        {
            Inputs = [.. problem.Inputs.Select((column, i) => column.Concat(batches.Select(batch => batch[i])))],
            Target = problem.Target with { Values = [.. problem.Target.Values, .. labels.Values] },
            Weights = problem.Weights is float[] own ? [.. own, .. labels.Weights ?? labels.Values.Select(_ => 1f)] : null,
            Place = row => row < first ? problem.Place(row) : Place(row - first),
        };
        return both with { GivenSplit = new Split(problem.Rows, [.. both.Rows.Where(row => row >= first)]) };
    }
}
