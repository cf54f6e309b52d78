using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// Trains a network on a table when the user has set nothing. How much of a table's label is noise cannot be told from its
/// size, so short trials choose the weight decay on rows that they hold out. The network is then trained on all the rows,
/// and its output biases are set so that the mean prediction is the mean label.
/// </summary>
internal sealed class TableTraining<TVector>(
    Func<IExamples, INetworkEngine<TVector>> createEngine, Architecture architecture, NetworkProblem problem, SnvrgOptions options, TrainingRun run, NetworkCheckpoint checkpoint)
    where TVector : class
{
    /// <summary>One row in so many is held out, as in five-fold cross-validation.</summary>
    private const int HoldOutOneIn = 5;

    /// <summary>With fewer rows, those held out would say next to nothing. Chosen by hand.</summary>
    private const int MinRowsForTrials = 100;

    /// <summary>Rows times passes times parameters, above which a run is too long to repeat. Chosen by hand: some seconds on one core.</summary>
    private const double MaxWorkForTrials = 3e10;

    // A trial's share of the passes, and the first trial's multiple of the recipe's decay. Chosen by hand.
    private const double TrialShare = 0.5;
    private const double FirstTrialFactor = 1.5;

    /// <summary>
    /// A training loss above this many times the held-out one comes from a few far rows that the trial underfits and the
    /// held-out rows lack, and then counts in its place. Chosen by hand.
    /// </summary>
    private const double MaxTrainingLossRatio = 10;

    /// <summary>The part of the progress bar that one trial takes.</summary>
    private const double CompletionPerTrial = 1.0 / (WeightDecaySearch.MaxTrials + 2);

    private WeightDecaySearch Search => checkpoint.Search;

    private bool IsRegression => run.Data.Task == LearningTask.Regression;

    private Range OutputBiases => architecture.Layers[^1].BiasOffset..;

    /// <summary>Collective.</summary>
    /// <param name="recipe">The default recipe for these rows.</param>
    /// <param name="start">Random parameters.</param>
    public (Candidate Model, TrainingReport Report) Solve(Recipe recipe, float[] start)
    {
        recipe = recipe with { FreeBiases = architecture.Outputs };
        SetPriorBiases(start.AsSpan(OutputBiases));
        long rows = run.Data.TotalRows;
        if (rows >= MinRowsForTrials && (double)rows * recipe.Passes * start.Length <= MaxWorkForTrials)
        {
            if (RunTrials(recipe, start) is { } cutShort)
                return cutShort;
            recipe = recipe with { WeightDecay = Search.Choose() };
        }

        using var engine = createEngine(problem.Training);
        var (model, report) = Train(engine, problem, recipe, start, completionAfter: 1);
        if (report.StopReason == StopReason.TimeLimit)
            return BestOnTimeLimit(model, report);
        return (MatchMeanLabel(engine, model), report with { Passes = report.Passes + 1 });
    }

    /// <summary>Returns a result only if the time ran out.</summary>
    private (Candidate, TrainingReport)? RunTrials(Recipe recipe, float[] start)
    {
        // The streams from 0 up are the ranks', and −1 gives the starting parameters.
        var (kept, heldOut) = problem.Training.Split(HoldOutOneIn, SplitMix.Derive(run.Seed, -2));
        var trialProblem = problem with { Training = kept };
        using var engine = createEngine(kept);
        var x = engine.NewVector();
        while (Search.Next(FirstTrialFactor * recipe.WeightDecay) is { } weightDecay)
        {
            var trial = recipe with { WeightDecay = weightDecay, Passes = (int)Math.Ceiling(TrialShare * recipe.Passes) };
            var (model, report) = Train(engine, trialProblem, trial, start, (Search.Trials + 1) * CompletionPerTrial);
            if (report.StopReason == StopReason.TimeLimit)
                return BestOnTimeLimit(model, report);

            engine.Write(model.Parameters, x);
            double loss = new LossMonitor<TVector>(engine, trialProblem, run).MeanLoss(x, heldOut);
            run.Inform(Invariant($"A weight decay of {weightDecay:G3} gives a held-out loss of {loss * problem.Scaling.Label.LossUnit:G6}."));
            loss = Math.Max(loss, model.Objective / problem.Scaling.Label.LossUnit / MaxTrainingLossRatio);
            Search.Record(weightDecay, NegativeLogLikelihood(loss), model, report.Passes);
            checkpoint.Solver = null;
        }

        return null;
    }

    private (Candidate Model, TrainingReport Report) Train(INetworkEngine<TVector> engine, NetworkProblem part, Recipe recipe, float[] start, double completionAfter)
    {
        var stage = new RunStage(Search.Trials, Search.Passes, Search.Trials * CompletionPerTrial, completionAfter);
        return new NetworkSolver<TVector>(engine, part, recipe, options, run, start, checkpoint) { Stage = stage }.Solve();
    }

    /// <summary>A finished trial is better than a training that stopped on a long step.</summary>
    private (Candidate, TrainingReport) BestOnTimeLimit(Candidate unfinished, TrainingReport report) =>
        Search.Best.Model is { } best ? (best, report with { Objective = best.Objective, WeightDecay = Search.BestWeightDecay }) : (unfinished, report);

    /// <summary>Of all the held-out rows. A regression's noise is taken as normal, with the variance that fits it best.</summary>
    private double NegativeLogLikelihood(double meanLoss)
    {
        double bounded = double.IsNaN(meanLoss) ? float.MaxValue : Math.Clamp(meanLoss, float.Epsilon, float.MaxValue);
        return (double)run.Data.TotalRows / HoldOutOneIn * (IsRegression ? 0.5 * Math.Log(bounded) : bounded);
    }

    /// <summary>Starts a classifier from the classes' shares, which a rare class would take much of the run to reach.</summary>
    private void SetPriorBiases(Span<float> biases)
    {
        double[] shares = problem.Training.ClassShares;
        double absent = 1 / (run.Data.TotalRows + 1.0);
        double LogShare(int label) => Math.Log(shares[label] > 0 ? shares[label] : absent);
        for (int output = 0; output < biases.Length && !IsRegression; output++)
            biases[output] = (float)(run.Data.Task == LearningTask.Binary ? LogShare(1) - LogShare(0) : LogShare(output));
    }

    /// <summary>
    /// Adam shortens the steps of rare large errors, and so falls short of a skewed label's mean. An output bias's gradient is
    /// the mean prediction less the mean label, so one pass finds the gap. A classifier closes it by a step of iterative scaling.
    /// </summary>
    private Candidate MatchMeanLabel(INetworkEngine<TVector> engine, Candidate model)
    {
        float[] parameters = [.. model.Parameters];
        double[] gaps = OutputBiasGradient(engine, parameters);
        double[] shares = problem.Training.ClassShares;
        double LogRatio(int label, double gap) => shares[label] > 0 && shares[label] + gap > 0 ? Math.Log(1 + (gap / shares[label])) : 0;

        var biases = parameters.AsSpan(OutputBiases);
        for (int output = 0; output < biases.Length; output++)
        {
            double excess = run.Data.Task switch
            {
                LearningTask.Binary => LogRatio(1, gaps[0]) - LogRatio(0, -gaps[0]),
                LearningTask.Multiclass => LogRatio(output, gaps[output]),
                _ => gaps[0],
            };
            biases[output] -= double.IsFinite(excess) ? (float)excess : 0;
        }

        return model with { Parameters = parameters };
    }

    private double[] OutputBiasGradient(INetworkEngine<TVector> engine, float[] parameters)
    {
        float[] gradient = new float[parameters.Length];
        if (engine.Count > 0)
        {
            TVector x = engine.NewVector(), estimate = engine.NewVector();
            engine.Write(parameters, x);
            engine.Gradient(Batch.Whole(engine.Count), x, estimate);
            engine.Read(estimate, gradient);
        }

        double[] sums = Array.ConvertAll(gradient[OutputBiases], value => value * problem.Training.Share);
        run.Workspace.Cluster.Sum(sums);
        return sums;
    }
}
