using Microsoft.ML.Snvrg.Data;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>What counts as divergence, how often it is checked for, and what follows from it. Its constants were chosen by hand.</summary>
/// <param name="timetable">The run's length.</param>
/// <param name="givenStepSize">The user's step, which is never shortened.</param>
internal sealed class DivergencePolicy(Timetable timetable, float? givenStepSize)
{
    /// <summary>A run has diverged once its loss is this many times the starting one.</summary>
    private const double MaxLossRatio = 10;

    /// <summary>The divergences between two reports that end a run.</summary>
    private const int MaxFailures = 8;

    /// <summary>The loss above which a run has diverged. A trained starting model gets as much room as a uniform guess would.</summary>
    public static double LossLimit(double startingLoss, TrainingSet data)
    {
        // Regression labels have variance 1 here, and the loss is half the squared error.
        double guessing = data.ClassWeights.Length == 0 ? 0.5 : Math.Log(data.ClassWeights.Length);
        return MaxLossRatio * Math.Max(startingLoss, guessing);
    }

    /// <summary>Doubles the interval between checks, up to its bound.</summary>
    public void RecordSuccess(SolverState state) =>
        state.CheckInterval = Math.Min(2 * Math.Min(state.CheckInterval, timetable.MaxCheckInterval), timetable.MaxCheckInterval);

    /// <summary>Halves the step once for each failure in a row, and checks sooner, or throws if another try is of no use.</summary>
    public void RecordFailure(SolverState state)
    {
        state.Failures++;
        bool neverMoved = state.Epoch == timetable.Epochs && state.LastGood.Steps == 0;
        if (neverMoved || state.Failures >= MaxFailures)
        {
            throw new InvalidOperationException(givenStepSize is { } given
                ? Invariant($"Training diverges with the StepSize of {given} that was given, and a given step is never shortened. ")
                    + "Give a smaller one, or leave it null."
                : "Training diverged each time that it was tried, with ever shorter steps. "
                    + "Leave ScaleInputs on, lower WeightDecay, or allow more passes.");
        }

        state.Losses = default;
        state.CheckInterval = timetable.SyncInterval;
        if (givenStepSize is null)
            state.StepFactor /= 1 << state.Failures;
    }
}
