using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>Shows the labels that the trainer takes for wrong, worst first, in the form that <see cref="Corrections"/> reads.</summary>
internal sealed class SuspectLabels(Problem problem, TrainedModel model)
{
    public const string FileName = "suspect-labels.csv";

    // As many as are read at a glance, and as many as can be checked in one sitting. Chosen by hand.
    private const int Printed = 10;
    private const int InReport = 50;

    private readonly TrainingReport _report = model.Fitted.Report;

    public string[] Header => Reading.Header.Names(
        [Corrections.PlaceColumn(problem), Corrections.LabelColumn, Corrections.ProposedColumn, .. problem.Captions.Select(c => c.Name)],
        Corrections.OwnColumns + problem.Captions.Length);

    public IEnumerable<string[]> Rows => Suspects.Zip(_report.ProposedLabels, string[] (row, proposed) =>
    [
        problem.Place(row), Show(problem.Target.Values[row]), Show(proposed), .. problem.Captions.Select(column => column[row]),
    ]);

    private IEnumerable<int> Suspects => _report.SuspectRows.Select(position => model.Rows[position]);

    public Section ForConsole() => Worst(Printed, cell => Wording.Shorten(cell.ReplaceLineEndings(" ")));

    public Section ForReport()
    {
        // A paragraph is enough to judge a label by. Chosen by hand.
        const int MaxLength = 400;
        return Worst(InReport, cell => cell.Length > MaxLength ? cell[..MaxLength] + "..." : cell) with
        {
            Pictures = problem.PictureFolder is string folder
                ? [.. Suspects.Take(InReport).Select(row => Thumbnail.Of(Path.Combine(folder, problem.Place(row)), problem.Rules))]
                : null,
        };
    }

    /// <summary>Which classes are given for which in the labels, where the confusion matrix has the model's own mistakes.</summary>
    public Section Mistakes()
    {
        LabelMistake[] mistakes = _report.SuspectRows.Count == 0 ? [] : [.. _report.LabelMistakes.Take(Printed)];
        return new Section(
            "Classes that are mistaken for others in the labels",
            ["Rows that are", "Are labelled", "Share of them"],
            [.. mistakes.Select(mistake => new[]
            {
                Wording.Shorten(Show(mistake.TrueClass)), Wording.Shorten(Show(mistake.GivenClass)), $"{mistake.Share:0.0%}",
            })])
        {
            Note = "These are estimates, the commonest first.",
            FirstNumber = 2,
        };
    }

    private Section Worst(int shown, Func<string, string> shorten)
    {
        int count = _report.SuspectRows.Count;
        return new Section(
            $"Labels that look wrong{(count > shown ? $": the worst {shown} of {count:N0}" : "")}",
            Array.ConvertAll(Header, Wording.Shorten),
            [.. Rows.Take(shown).Select(row => row.Select(shorten).ToArray())])
        {
            Note = $"A label may also be right and the row unusual, so check before you change one. {FileName} has them all: " +
                $"in a copy, delete the rows that are right, mend '{Corrections.ProposedColumn}', and train with --corrections.",
            FirstNumber = Header.Length,
        };
    }

    private string Show(float label) => problem.Target.Task == TaskKind.Regression ? $"{label}" : problem.Target.Classes[(int)label];
}
