using Microsoft.ML.Snvrg.Linear.Problem;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// One turn of the outer loop: an epoch, a line search or momentum beyond it, and the verdict of the full gradient there.
/// </summary>
internal sealed class EpochTrial(EpochRunners runners, LinearProblem problem)
{
    /// <summary>Chosen by hand: after this many failures in a row the step has been cut by a factor of thousands.</summary>
    public const int MaxFailures = 16;

    // Chosen by hand: a given step diverges if its last failure raised the objective by this share.
    private const double DivergentRise = 0.01;

    private readonly LineSearch _lineSearch = new(runners.Whole.Sample, problem.Layout, problem.Workspace);

    /// <summary>Runs an epoch, and returns where it led or, if it is undone, where it began.</summary>
    public EvaluatedPoint Run(Objective objective, SubproblemState state, EvaluatedPoint point, EpochPlan plan)
    {
        state.EffectiveWeights = plan.EffectiveWeights;
        float[] afterEpoch = runners.Run(plan, point, state.WorkingSet);

        bool searches = MaySearchLine(objective) && (plan.Full is null || state.Step.SlowEpochs > 0);
        var (next, length) = searches
            ? _lineSearch.Run(objective, point, afterEpoch, state.Previous)
            : (objective.Extrapolate(afterEpoch, state.BeforeMomentum, state.Step.Momentum), 1);
        var trial = runners.Evaluate(next, objective, state.WorkingSet);
        bool kept = EpochRules.Judge(state, point, trial, problem.Data.TotalRows);
        ThrowIfGivenStepDiverges(state, point, trial);
        if (kept)
            state.Step.AfterLineSearch(length);

        state.Previous = kept && MaySearchLine(objective) ? new PreviousPoint(point.X, point.Gradient) : null;
        point = kept ? trial : point;
        state.X = point.X;
        state.BeforeMomentum = kept && !searches ? afterEpoch : point.X;

        // Under a whole matrix that still held, no epoch would fail or overshoot.
        bool isRefuted = plan.Full is not null && (!kept || length < StepControl.MinSearchLength);
        EpochRules.RenewPreconditioner(state, point, kept, isRefuted ? 0 : runners.Whole.StaleAfter);
        return point;
    }

    /// <summary>
    /// A line search makes up for what the preconditioner lacks, which under a whole matrix is nothing until epochs turn slow. It would
    /// undo a sparse penalty's zeros, change a step that is given, and keep a GPU waiting. Momentum serves there.
    /// </summary>
    private bool MaySearchLine(Objective objective) =>
        objective.Regularizer.IsSmooth && problem.Options is { StepSize: null, SearchesLines: true } && !problem.Run.OnGpu;

    private void ThrowIfGivenStepDiverges(SubproblemState state, EvaluatedPoint before, EvaluatedPoint after)
    {
        if (state.Failures >= MaxFailures && problem.Options.StepSize is { } step
            && !(after.Objective < (1 + DivergentRise) * before.Objective))
        {
            throw new InvalidOperationException(
                Invariant($"Training diverges with the fixed StepSize of {step}: {MaxFailures} epochs in a row made the objective worse. ")
                + "Lower StepSize, or leave it null for the trainer to choose.");
        }
    }
}
