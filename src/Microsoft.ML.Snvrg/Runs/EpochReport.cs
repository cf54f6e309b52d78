namespace Microsoft.ML.Snvrg;

/// <summary>
/// The state of a run at one moment. A linear trainer reports at each full gradient, which is once an epoch under its own
/// schedule. A network's epochs are tiny, so it reports about once a pass.
/// </summary>
public sealed record EpochReport
{
    internal EpochReport()
    {
    }

    /// <summary>
    /// The problem being solved, from 0. A nonconvex loss starts from the solution of a convex one, and a path solves
    /// one problem for each strength. Objectives of different stages do not compare.
    /// </summary>
    public int Stage { get; internal init; }

    /// <summary>The gradient evaluations so far, over all stages, divided by the number of rows.</summary>
    public double Passes { get; internal init; }

    /// <summary>For a linear model the objective F. For a network, the mean loss over the batches since the last report.</summary>
    public double Objective { get; internal init; }

    /// <summary>
    /// For a linear model, the distance from 0 to the subdifferential of F (the gradient's norm, where F is smooth) in
    /// scaled coordinates. Null for a network, which never takes a full gradient.
    /// </summary>
    public double? Stationarity { get; internal init; }

    /// <summary>The mean loss on the validation set, if there is one.</summary>
    public double? ValidationLoss { get; internal init; }

    /// <summary>The share of the validation set that a classifier gets wrong, if there is one.</summary>
    public double? ValidationError { get; internal init; }

    /// <summary>The step that led here (η).</summary>
    public double StepSize { get; internal init; }

    /// <summary>Whether the work since the last report made things worse and was undone. The other values are then those from before it.</summary>
    public bool Undone { get; internal init; }

    /// <summary>The time since the call to <c>Fit</c>, less the time spent scoring the validation set.</summary>
    public TimeSpan Elapsed { get; internal init; }

    /// <summary>An estimate of how much of the run is done, from 0 to 1.</summary>
    public double Completion { get; internal init; }
}
