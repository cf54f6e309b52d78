using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>Measures a network's losses over the rows of all ranks. Every method is collective.</summary>
internal sealed class LossMonitor<TVector>(INetworkEngine<TVector> engine, NetworkProblem problem, TrainingRun run)
{
    /// <summary>The rows of each rank on which divergence is checked. Chosen by hand.</summary>
    private const int ProbeRows = 128;

    private readonly ScaledExamples _probe = problem.Training.Sample(ProbeRows);

    /// <summary>Turns a loss in the network's units into one in the label's.</summary>
    public double InLabelUnits(double loss) => loss * problem.Training.Scaling.Label.LossUnit;

    /// <summary>The loss on the same few training rows each time. The batches' own loss would jump whenever they met an outlier.</summary>
    public double ProbeLoss(TVector x) => Evaluate(x, _probe).Loss;

    /// <summary>The loss in the label's units and a classifier's error rate, if there is a validation set.</summary>
    public (double Loss, double? Error)? Validate(TVector x)
    {
        if (problem.Validation is not { } rows)
            return null;
        var (loss, error) = run.OffTheClock(() => Evaluate(x, rows));
        return (InLabelUnits(loss), run.Data.ClassWeights.Length == 0 ? null : error);
    }

    /// <summary>Adds the losses that the batches have met since the last call to <see cref="SolverState.Losses"/>.</summary>
    public void CollectBatchLosses(SolverState state)
    {
        var (sum, count) = engine.TakeTrainingLoss();

        // An engine's weights average 1 on its own rank.
        Span<double> totals = [count > 0 ? sum * problem.Training.Share / problem.Training.RowShare : 0, count];
        run.Workspace.Cluster.Sum(totals);
        state.Losses = (state.Losses.Sum + totals[0], state.Losses.Count + totals[1]);
    }

    /// <summary>The loss in the network's units, and a classifier's error rate.</summary>
    private (double Loss, double Error) Evaluate(TVector x, ScaledExamples rows)
    {
        var (loss, error) = rows.Count > 0 ? engine.Validate(x, rows, run.Workspace.Poll) : default;
        Span<double> means = [rows.Share * loss, rows.Share * error];
        run.Workspace.Cluster.Sum(means);
        return (means[0], means[1]);
    }
}
