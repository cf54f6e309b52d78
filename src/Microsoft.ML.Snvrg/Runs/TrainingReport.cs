namespace Microsoft.ML.Snvrg;

/// <summary>How a run went.</summary>
public sealed record TrainingReport
{
    internal TrainingReport()
    {
    }

    /// <summary>Why it ended.</summary>
    public StopReason StopReason { get; internal init; }

    /// <summary>The objective of the model returned.</summary>
    public double Objective { get; internal init; }

    /// <summary>
    /// The run's own estimate of the mean loss on new rows: the log-loss in nats for a classifier, and for a regression half the squared
    /// error or deviance, or the other loss that was minimised. It comes from the validation set if there is one. Null if no rows were left
    /// out.
    /// </summary>
    public double? LeftOutLoss { get; internal init; }

    /// <summary>The <see cref="EpochReport.Stationarity"/> of the model returned.</summary>
    public double? Stationarity { get; internal init; }

    /// <summary>The work in all, where a pass is as much as going through every row once.</summary>
    public double Passes { get; internal init; }

    /// <summary>Every report that was made, in order.</summary>
    public IReadOnlyList<EpochReport> Epochs { get; internal init; } = [];

    /// <summary>The schedule of the last epoch, or null if none was needed.</summary>
    public Schedule? Schedule { get; internal init; }

    /// <summary>The loss that was minimised, in words.</summary>
    public string Loss { get; internal init; } = "";

    /// <summary>
    /// The estimated share of all labels that are wrong, from 0 to 1. It is 0 where wrong labels cannot be told from a chancy outcome or
    /// a poor fit, and null unless the loss is <c>Auto</c>.
    /// </summary>
    public double? LabelNoise { get; internal init; }

    /// <summary>Which classes are mistaken for which, the commonest first. It is empty if three or more are mixed up evenly.</summary>
    public IReadOnlyList<LabelMistake> LabelMistakes { get; internal init; } = [];

    /// <summary>
    /// The rows whose class labels are more likely wrong than right, or whose numbers stand far apart from all the others, worst first
    /// and at most 100,000. Each is a position in this process's training view, from 0, skipped rows included.
    /// </summary>
    public IReadOnlyList<long> SuspectRows { get; internal init; } = [];

    /// <summary>
    /// The likelier label of each of the <see cref="SuspectRows"/>: a class as in <see cref="LabelMistake"/>, or a number.
    /// </summary>
    public IReadOnlyList<float> ProposedLabels { get; internal init; } = [];

    /// <summary>Every warning of the run, in order.</summary>
    public IReadOnlyList<string> Warnings { get; internal init; } = [];

    /// <summary>A linear model's L2 strength, given or chosen.</summary>
    public double? L2Regularization { get; internal init; }

    /// <summary>A linear model's penalty strength (λ), given or chosen.</summary>
    public double? PenaltyStrength { get; internal init; }

    /// <summary>A network's weight decay, given or chosen.</summary>
    public double? WeightDecay { get; internal init; }

    /// <summary>How far off an ordinary prediction is (σ), given or estimated, if a regression's loss uses that.</summary>
    public double? ResidualScale { get; internal init; }

    /// <summary>The rows trained on.</summary>
    public long RowsUsed { get; internal init; }

    /// <summary>The rows left out for a missing label, an exposure of 0, or a feature that is NaN or infinite.</summary>
    public long RowsSkipped { get; internal init; }

    /// <summary>Whether this process's rows exceeded the memory budget and went to a temporary file.</summary>
    public bool SpilledToDisk { get; internal init; }

    /// <summary>The engine that ran: never <see cref="Engine.Auto"/>.</summary>
    public Engine Engine { get; internal init; }

    /// <summary>The time that the run took.</summary>
    public TimeSpan Elapsed { get; internal init; }
}
