using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// Finds a run that a given step has ruined without making it diverge. A long step can switch ReLU units off for good, and
/// the loss then settles at that of a constant prediction.
/// </summary>
internal static class CollapseCheck
{
    // Chosen by hand, as shares of a constant prediction's loss. The gap between them is far wider than the noise of a report.
    private const double MuchLearnt = 0.6;
    private const double LittleLearnt = 0.95;

    public static string NothingLearnt(float stepSize) =>
        Invariant($"With the StepSize of {stepSize} that was given, the network does no better than a constant prediction. ")
        + "Try another StepSize, leave it null, or allow more passes.";

    /// <summary>Throws if the run learnt something and lost all of it, and warns if it never learnt.</summary>
    /// <param name="stepSize">The step that the user gave.</param>
    /// <param name="final">The training loss of the model that the run returns.</param>
    /// <param name="earlier">The least training loss that was reported up to that model.</param>
    /// <param name="constant">The training loss of the best constant prediction.</param>
    /// <param name="warn">Takes the warning.</param>
    public static void Run(float stepSize, double final, double earlier, double constant, Action<string> warn)
    {
        if (constant == 0 || final < LittleLearnt * constant)
            return;
        if (earlier <= MuchLearnt * constant)
        {
            throw new InvalidOperationException(
                Invariant($"The StepSize of {stepSize} that was given ruined the network: its loss fell to {earlier:G3} and then rose to ")
                + Invariant($"{final:G3}, about that of a constant prediction. Give a smaller StepSize, or leave it null."));
        }

        warn(NothingLearnt(stepSize));
    }
}
