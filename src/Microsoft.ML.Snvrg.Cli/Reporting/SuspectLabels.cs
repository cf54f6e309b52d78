using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>The rows whose labels look wrong, worst first.</summary>
internal sealed record SuspectLabels(string[] Header, string[][] Rows, string Note)
{
    public const string FileName = "suspect-labels.csv";

    private const int Shown = 10;

    // A held-out label is doubted if the model gives another class this probability, or misses it by this many median errors.
    // Chosen by hand.
    private const double MinProbability = 0.9;
    private const double MaxMedianErrors = 8;

    /// <summary>Those that a linear trainer reports. For a network, which may learn its rows by heart, only held-out rows tell.</summary>
    public static SuspectLabels Find(Problem problem, TrainedModel model, Measurement measured)
    {
        TrainingReport report = model.Fitted.Report;
        if (report.SuspectRows.Count == 0)
            return AmongHeldOut(problem, measured);

        int[] rows = [.. report.SuspectRows.Select(position => model.Rows[position])];
        Prediction[] predictions = Prediction.Read(model.Fitted.Predictor.Transform(model.Encoded.Encode(rows)), problem.Target.Task);
        return Describe(problem, rows.Zip(predictions), "These are the rows that the saved model contradicts, worst first.");
    }

    public Section ToSection() => new(
        $"Labels that look wrong{(Rows.Length > Shown ? $": the worst {Shown} of {Rows.Length:N0} that the model contradicts" : "")}",
        Header,
        [.. Rows.Take(Shown).Select(row => Array.ConvertAll(row, Wording.Shorten))])
    {
        Note = $"{Note} A label may also be right and the row unusual, so check before you change one. {FileName} has them all.",
        FirstNumber = 3,
    };

    private static SuspectLabels AmongHeldOut(Problem problem, Measurement measured)
    {
        Outcomes outcomes = measured.Ours;
        double Miss(int i) => problem.Target.Task == TaskKind.Regression
            ? Math.Abs(outcomes.Labels[i] - outcomes.Predictions[i].Value)
            : outcomes.Predictions[i].Probabilities.Where((_, index) => index != outcomes.Labels[i]).Max();
        int[] worstFirst = [.. Enumerable.Range(0, measured.Rows.Length).OrderByDescending(Miss)];
        double limit = problem.Target.Task == TaskKind.Regression
            ? MaxMedianErrors * Miss(worstFirst[worstFirst.Length / 2])
            : MinProbability;
        return Describe(
            problem,
            worstFirst.Where(i => Miss(i) > limit && outcomes.Labels[i] != outcomes.Predictions[i].Value)
                .Select(i => (measured.Rows[i], outcomes.Predictions[i])),
            "These are the held-out rows that the model contradicts most firmly.");
    }

    private static SuspectLabels Describe(Problem problem, IEnumerable<(int Row, Prediction Prediction)> suspects, string note)
    {
        Target target = problem.Target;
        string place = problem.Rules.Source == SourceKind.Pictures ? "Picture" : "Line";
        string[] Cells(int row, Prediction prediction) => target.Task == TaskKind.Regression
            ? [problem.Place(row), $"{target.Values[row]}", $"{prediction.Value:G6}"]
            : [problem.Place(row), target.Classes[(int)target.Values[row]], target.Classes[(int)prediction.Value],
                $"{prediction.Probabilities[(int)prediction.Value]:0.0%}"];
        return new SuspectLabels(
            target.Task == TaskKind.Regression ? [place, "Label", "Predicted"] : [place, "Label", "Predicted", "Probability"],
            [.. suspects.Select(suspect => Cells(suspect.Row, suspect.Prediction))],
            note);
    }
}
