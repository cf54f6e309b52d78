using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>Puts a problem and its model into words.</summary>
internal static class Summary
{
    // A smaller share would be printed as 0.0%.
    private const double MinNoiseShown = 0.0005;

    public static string Goal(Target target) => target.Task switch
    {
        TaskKind.Binary =>
            $"Binary classification of {Wording.Quote(target.Name)}, " +
            $"{Wording.Shorten(target.Classes[1])} against {Wording.Shorten(target.Classes[0])}",
        TaskKind.Multiclass =>
            $"Classification of {Wording.Quote(target.Name)} into " +
            $"{Wording.List(target.Classes.Select(Wording.Shorten), Target.MaxNumberedClasses)}",
        _ => $"Regression of {Wording.Quote(target.Name)}{(Unit(target.Rule) is string unit ? $", in {unit}" : "")}",
    };

    /// <summary>What a column's numbers count, where its cells said so.</summary>
    public static string? Unit(ColumnRule? rule) => rule?.Kind == ColumnKind.Time ? "seconds" : rule?.Unit == "%" ? "per cent" : rule?.Unit;

    public static string Splits(Problem problem, Split[] splits)
    {
        string counts = splits is [Split only]
            ? $"{only.Train.Length:N0} {(problem.Rules.Source == SourceKind.Pictures ? "pictures" : "rows")} to train, " +
                $"{only.Test.Length:N0} held out"
            : $"{splits.Sum(split => split.Test.Length):N0} rows in {splits.Length} folds";
        string latest = splits.Length > 1 ? "each later than its training rows" : "the latest";
        return problem.GivenSplit is not null ? counts : counts
            + (problem.Times is RowTimes times ? $", {latest} by {Wording.Quote(times.Column)}" : "")
            + (problem.GroupColumn is string group ? $", in groups of {Wording.Quote(group)} that training does not see" : "");
    }

    public static string Model(Problem problem, Recipe recipe, TrainedModel model, Decision? decision)
    {
        string kind = recipe.Model switch
        {
            ModelKind.Linear => "linear",
            ModelKind.Sparse => "sparse and linear",
            ModelKind.Mlp => "an MLP",
            ModelKind.Table => "the table network",
            ModelKind.Cnn => "LeNet",
            _ => "a residual network",
        };
        string used = recipe.Model == ModelKind.Sparse && model.Fitted.Weights is float[][] weights
            ? $" It uses {Enumerable.Range(0, weights[0].Length).Count(slot => weights.Any(row => row[slot] != 0)):N0} " +
                $"of {Wording.Count(weights[0].Length, "feature")}."
            : "";
        string rows = problem.GivenSplit is null
            ? $"was trained again on all {problem.Rows.Length:N0} rows"
            : "is the one that was measured";

        // The trainer lists no row where it cannot tell wrong labels from a chancy outcome.
        TrainingReport report = model.Fitted.Report;
        string noise = report.LabelNoise is >= MinNoiseShown and double share && report.SuspectRows.Count > 0
            ? $". About {share:0.0%} of the labels look wrong, and it allows for that"
            : "";
        string threshold = decision is null
            ? ""
            : $" It predicts {Wording.Quote(problem.Target.Classes[1])} from a probability of {Wording.Chance(decision.Threshold)}, " +
                $"which {decision.Aim.Flag} chose on {Wording.Count(decision.LeftOut.Labels.Length, "left-out row")}.";
        return $"The saved model is {kind} ({recipe.Settings()}), and {rows}.{used} Its loss: "
            + $"{report.Loss.Split(',')[0]}{noise}.{threshold}";
    }

    public static string Inputs(Problem problem) => problem.Rules.Source switch
    {
        SourceKind.LibSvm when problem.Rules.Indices is int[] kept =>
            $"'{Problem.Features}' (float[{kept.Length}], for the indices that training had, which Model.cs makes of a row)",
        SourceKind.LibSvm =>
            $"'{Problem.Features}' (float[{((VectorDataViewType)problem.Inputs[0].Type).Size}], " +
            $"where element 0 is the file's index {problem.Rules.FirstIndex})",
        SourceKind.Pictures =>
            $"'{Problem.Features}' (the pixels of a picture at {problem.Rules.PictureSize}x{problem.Rules.PictureSize}, " +
            "which Model.cs makes of a file)",
        _ => string.Join("; ", problem.Inputs
            .GroupBy(input => input.Type switch
            {
                _ when input.Name == problem.Rules.Exposure => "float",
                NumberDataViewType => "float, NaN if missing",
                VectorDataViewType vector => $"float[{vector.Size}]",
                _ => "string",
            })
            .Select(group => $"{string.Join(", ", group.Select(input => $"'{input.Name}'"))} ({group.Key})")),
    };

    public static string Outputs(Problem problem, IntervalRule? interval) => problem.Target.Task switch
    {
        TaskKind.Binary => $"PredictedLabel (bool, true for {Wording.Shorten(problem.Target.Classes[1])}), Probability and Score (float)",
        TaskKind.Multiclass => "PredictedLabel (string) and Score (float[], a probability for each class, in the order above)",
        _ when RowSizes.ExposureRule(problem.Rules) is ColumnRule exposure =>
            $"Score (float), the rate for one unit of {Wording.Quote(exposure.Name)}. predict and Model.cs multiply it by the row's"
            + (interval is null ? "" : ", and add Lower and Upper"),
        _ when interval is not null =>
            $"Score, {Amounts.LowerScore} and {Amounts.UpperScore} (float). predict and Model.cs make Lower and Upper of the last two",
        _ => "Score (float)",
    };
}
