using Microsoft.ML.Snvrg.Runs;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>A long step can switch ReLU units off for good without diverging, and the network then predicts a constant.</summary>
internal static class CollapseCheck
{
    /// <summary>The warning for a network that predicts no better than a constant. Throws if its last training had done better.</summary>
    public static string Explain(float stepSize, TrainingRun run, double objective)
    {
        double least = run.Epochs.Where(report => report.Stage == run.Epochs[^1].Stage).Select(report => report.Objective)
            .TakeWhile(reported => reported != objective).Append(objective).Min();
        return least < objective / 2
            ? throw new InvalidOperationException(
                Invariant($"The StepSize of {stepSize} that was given ruined the network: its loss fell to {least:G3} and then rose to ")
                + Invariant($"{objective:G3}, about that of a constant prediction. Give a smaller StepSize, or leave it null."))
            : Invariant($"With the StepSize of {stepSize} that was given, the network does no better than a constant prediction. ")
                + "Try another StepSize, leave it null, or allow more passes.";
    }
}
