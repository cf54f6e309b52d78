using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>One objective to minimise.</summary>
/// <param name="Objective">What to minimise.</param>
/// <param name="Start">Where from.</param>
/// <param name="Tolerance">The stationarity to stop at.</param>
/// <param name="PassLimit">The run's count of passes that this subproblem must not go beyond.</param>
/// <param name="Progress">The part of the run's progress that it spans.</param>
internal sealed record Subproblem(Objective Objective, float[] Start, double Tolerance, double PassLimit, ProgressRange Progress)
{
    /// <summary>If given, it takes the start's place if its objective is less. It is zero wherever the start is.</summary>
    public float[]? Guess { get; init; }

    /// <summary>If given, it is scored after every epoch.</summary>
    public LinearValidation? Validation { get; init; }

    /// <summary>Whether its solution is meant for the user. Only then do those scores end it and pick its result.</summary>
    public bool IsFinal { get; init; }

    /// <summary>If given, it also stops at this precision.</summary>
    public StatisticalPrecision? Precision { get; init; }

    /// <summary>Tells it from the run's other subproblems, and from those of a run that chose differently.</summary>
    public string Description =>
        FormattableString.Invariant($"{Objective.Description}, tolerance {Tolerance} or share {Precision?.ErrorShare}");
}

/// <summary>Where a subproblem ended, in the solver's coordinates.</summary>
internal sealed record Solution(float[] X, double Objective, double Stationarity, StopReason Reason)
{
    /// <summary>
    /// A point with nearly the same curvature. The last preconditioner was built there, so its matrices may still be at hand.
    /// </summary>
    public float[] PreconditionerPoint { get; init; } = X;

    public bool IsOutOfBudget => Reason is StopReason.TimeLimit or StopReason.PassLimit;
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
