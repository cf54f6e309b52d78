using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>One objective to minimise.</summary>
/// <param name="Objective">What to minimise.</param>
/// <param name="Start">Where from.</param>
/// <param name="Tolerance">The stationarity to stop at.</param>
/// <param name="PassLimit">The run's count of passes that this subproblem must not go beyond.</param>
/// <param name="Progress">The part of the run's progress that it spans.</param>
/// <param name="Validation">If given, stops it early and picks its result.</param>
internal sealed record Subproblem(Objective Objective, float[] Start, double Tolerance, double PassLimit, ProgressRange Progress, LinearValidation? Validation = null)
{
    /// <summary>Tells it from the run's other subproblems, and from those of a run that chose differently.</summary>
    public string Description => FormattableString.Invariant($"{Objective.Description}, tolerance {Tolerance}");
}

/// <summary>Where a subproblem ended, in the solver's coordinates.</summary>
internal sealed record Solution(float[] X, double Objective, double Stationarity, StopReason Reason)
{
    public bool IsOutOfBudget => Reason is StopReason.TimeLimit or StopReason.PassLimit;
}

/// <summary>A part of a run's progress, which goes from 0 to 1.</summary>
internal readonly record struct ProgressRange(double From, double To)
{
    public static ProgressRange Whole => new(0, 1);

    public double At(double share) => double.Lerp(From, To, share);

    public ProgressRange Part(double from, double to) => new(At(from), At(to));
}

/// <summary>Minimises one objective after another, on whichever engine.</summary>
internal interface ISubproblemSolver : IDisposable
{
    /// <summary>The schedule of the last epoch, if there was one.</summary>
    Schedule? Schedule { get; }

    /// <summary>The passes up to the end of the last subproblem that was asked for, even while a resumed run replays them.</summary>
    double Passes { get; }

    Solution Solve(Subproblem subproblem);

    /// <summary>Saves the run's state, if the options name a checkpoint.</summary>
    void SaveCheckpoint();
}
