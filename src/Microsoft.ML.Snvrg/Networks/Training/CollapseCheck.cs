using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// Finds a run that a given step has ruined without making it diverge. A long step can switch ReLU units off for good, and
/// the loss then settles at that of a constant prediction. The constants were chosen by hand.
/// </summary>
internal static class CollapseCheck
{
    /// <summary>A model with this share of a constant prediction's loss, or more, has learnt nothing.</summary>
    private const double NothingLearnt = 0.98;

    // A run that had this share of it and ends with that one is ruined. The gap is far wider than the noise of a report.
    private const double MuchLearnt = 0.6;
    private const double LittleLearnt = 0.9;

    /// <summary>A run has lost ground if its loss has doubled, and by this share of a constant prediction's loss.</summary>
    private const double MinRise = 0.05;

    /// <summary>Throws if the run learnt something and lost all of it, and warns in the less certain cases.</summary>
    /// <param name="stepSize">The step that the user gave.</param>
    /// <param name="final">The training loss of the model that the run returns.</param>
    /// <param name="earlier">The least training loss that was reported up to that model.</param>
    /// <param name="constant">The training loss of the best constant prediction.</param>
    /// <param name="warn">Takes the warning.</param>
    public static void Run(float stepSize, double final, double earlier, double constant, Action<string> warn)
    {
        const string Remedy = "Give a smaller StepSize, or leave it null.";
        if (constant == 0)
            return;

        if (earlier <= MuchLearnt * constant && final >= LittleLearnt * constant)
        {
            throw new InvalidOperationException(Invariant(
                $"The StepSize of {stepSize} that was given ruined the network: its loss fell to {earlier:G3} and then rose to {final:G3}, about that of a constant prediction. {Remedy}"));
        }

        if (final >= NothingLearnt * constant)
            warn(Invariant($"With the StepSize of {stepSize} that was given, the network does no better than a constant prediction. Try another StepSize, leave it null, or allow more passes."));
        else if (final > (2 * earlier) + (MinRise * constant))
            warn(Invariant($"With the StepSize of {stepSize} that was given, the loss fell to {earlier:G3} and then rose to {final:G3}. {Remedy}"));
    }
}
