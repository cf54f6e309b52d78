namespace Microsoft.ML.Snvrg;

/// <summary>
/// The state of a run at one moment. A linear trainer reports whenever it has measured the model on all the rows, which by default is once
/// an epoch. A network's epochs are tiny, so it reports about once a pass.
/// </summary>
public sealed record EpochReport
{
    internal EpochReport()
    {
    }

    /// <summary>
    /// The part of the run, from 0. A loss that resists wrong labels starts from a model of the usual loss, and a path trains
    /// a model for each strength. Each of these is a stage, and objectives of different stages cannot be compared.
    /// </summary>
    public int Stage { get; internal init; }

    /// <summary>The work so far, over all stages, where a pass is as much as going through every row once.</summary>
    public double Passes { get; internal init; }

    /// <summary>
    /// What training makes small. For a linear model, the mean loss plus L2 and the penalty. For a network, the mean loss over the batches
    /// since the last report.
    /// </summary>
    public double Objective { get; internal init; }

    /// <summary>
    /// How far a linear model is from the optimum: the size of the objective's gradient, with the columns scaled alike. It is 0 where no
    /// small change improves the model. Null for a network, which never takes a full gradient.
    /// </summary>
    public double? Stationarity { get; internal init; }

    /// <summary>The mean loss on the validation set, or else on the rows that a network holds out of this stage, if any.</summary>
    public double? ValidationLoss { get; internal init; }

    /// <summary>The share of those rows that a classifier gets wrong.</summary>
    public double? ValidationError { get; internal init; }

    /// <summary>The learning rate that led here (η).</summary>
    public double StepSize { get; internal init; }

    /// <summary>
    /// Whether the work since the last report made things worse and was undone. The other values are then those from before it.
    /// </summary>
    public bool Undone { get; internal init; }

    /// <summary>The time since the call to <c>Fit</c>, less the time spent scoring the validation set.</summary>
    public TimeSpan Elapsed { get; internal init; }

    /// <summary>An estimate of how much of the run is done, from 0 to 1.</summary>
    public double Completion { get; internal init; }
}
