using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>Chooses the columns to work on, and hands each plan, epoch and full gradient to the runner that has them.</summary>
/// <param name="whole">Runs epochs on all the columns. It is disposed with this, as are the working sets.</param>
/// <param name="workingSets">Runs them on fewer under a sparse penalty, if the engine can.</param>
/// <param name="problem">The problem.</param>
/// <param name="checkpoint">Counts the epochs and their cost.</param>
internal sealed class EpochRunners(IEpochRunner whole, WorkingSets? workingSets, LinearProblem problem, LinearCheckpoint checkpoint)
    : IDisposable
{
    public IEpochRunner Whole => whole;

    public WorkingSets? WorkingSets => workingSets;

    /// <summary>
    /// Chooses the working set at a point whose gradient is whole, and returns the point, or a guess that is better, as that set sees it.
    /// </summary>
    public EvaluatedPoint Narrow(Objective objective, SubproblemState state, EvaluatedPoint point, float[]? guess = null)
    {
        state.WorkingSet = objective.Regularizer.IsSmooth ? null : workingSets?.Choose(state.WorkingSet, objective, point);
        state.LastChange = state.ChangeBefore = double.PositiveInfinity;
        state.Failures = 0;
        state.StationarityAtProgress = double.MaxValue;
        if (guess is not null)
        {
            checkpoint.Evaluations += problem.Data.TotalRows;
            if (Evaluate(guess, objective, state.WorkingSet) is var guessed && guessed.Objective < point.Objective)
                return guessed;
        }

        return state.WorkingSet is null ? point : Evaluate(point.X, objective, state.WorkingSet);
    }

    public EpochPlan Plan(Objective objective, SubproblemState state)
    {
        using var phase = PhaseClock.Enter(Phase.Preconditioner);
        return RunnerFor(state.WorkingSet).Plan(objective, state.X, state.PreconditionerPoint, state.Step.StepMultiplier);
    }

    public float[] Run(EpochPlan plan, EvaluatedPoint from, int[]? columns)
    {
        using var phase = PhaseClock.Enter(Phase.Steps);
        ulong seed = SplitMix.Derive(SplitMix.Derive(problem.Run.Seed, checkpoint.Epochs++), problem.Workspace.Cluster.Rank);
        checkpoint.Evaluations += plan.Cost;
        return RunnerFor(columns).Run(plan, from, seed);
    }

    public EvaluatedPoint Evaluate(float[] x, Objective objective, int[]? columns)
    {
        using var phase = PhaseClock.Enter(Phase.FullGradients);
        return Measure(x, RunnerFor(columns).Evaluate(x, objective), objective);
    }

    public EvaluatedPoint Measure(float[] x, LossGradient loss, Objective objective) =>
        new(x, loss, objective, problem.Coordinates, problem.Workspace.Team);

    public void Dispose()
    {
        workingSets?.Dispose();
        whole.Dispose();
    }

    private IEpochRunner RunnerFor(int[]? columns) => columns is null ? whole : workingSets!.RunnerFor(columns);
}
