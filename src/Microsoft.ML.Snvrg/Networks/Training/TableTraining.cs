using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// Trains a network on a table when the user has set nothing. How much of a table's label is noise cannot be told from its
/// size, so short trials choose the weight decay and the temperature on rows that they hold out, and the network is then trained
/// on all the rows. A run that is too long to repeat holds a few rows out for the temperature alone.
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

    /// <summary>The same for a network that can memorise its rows, and so needs the trials most. Chosen by hand: a few minutes on one core.</summary>
    private const double MaxWorkForNeededTrials = 1e12;

    /// <summary>With fewer rows a network can memorise their noise. Tuned on made-up tables, where at 2 the log-loss rose by 13%, and at 4 by 3%.</summary>
    private const int MinRowsPerParameter = 4;

    // A run with no trials never trains on the rows that it holds out, so they are this share of all, within the next two bounds.
    // A small table gives up at most one row in so many. Chosen by hand.
    private const double CalibrationShare = 0.05;
    private const int MinCalibrationRows = 200;
    private const int MaxCalibrationRows = 2000;
    private const int MinCalibrationOneIn = 10;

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

    private readonly OutputCalibration<TVector> _calibration = new(architecture.Layers[^1], problem, run);

    private WeightDecaySearch Search => checkpoint.Search;

    private long Rows => run.Data.TotalRows;

    /// <summary>Collective.</summary>
    /// <param name="recipe">The default recipe for these rows.</param>
    /// <param name="start">Random parameters.</param>
    /// <param name="isTextLike">Whether the steps cost far more than the gradients, which makes trials dear.</param>
    public (Candidate Model, TrainingReport Report) Solve(Recipe recipe, float[] start, bool isTextLike)
    {
        recipe = recipe with { FreeBiases = architecture.Outputs };
        _calibration.SetPriorBiases(start);
        bool canMemorize = Rows < (long)MinRowsPerParameter * start.Length;
        double maxWork = canMemorize && !isTextLike ? MaxWorkForNeededTrials : MaxWorkForTrials;
        if (Rows < MinRowsForTrials)
            return TrainOnAll(recipe, start, temperature: 1);
        if ((double)Rows * recipe.Passes * start.Length <= maxWork)
            return TrainAfterTrials(recipe, start);
        return canMemorize ? TrainOnMost(recipe, start) : TrainOnAll(recipe, start, temperature: 1);
    }

    private (Candidate, TrainingReport) TrainAfterTrials(Recipe recipe, float[] start)
    {
        var (kept, heldOut) = Split(HoldOutOneIn);
        double temperature;
        using (var engine = createEngine(kept.Training))
        {
            if (RunTrials(engine, kept, heldOut, recipe, start) is { } cutShort)
                return cutShort;

            // A trial may be too unsure only because it is short.
            temperature = _calibration.FindTemperature(engine, Search.Best.Model!.Parameters, heldOut, (double)Rows / HoldOutOneIn, mayLower: false);
        }

        return TrainOnAll(recipe with { WeightDecay = Search.Choose() }, start, temperature);
    }

    private (Candidate, TrainingReport) TrainOnAll(Recipe recipe, float[] start, double temperature)
    {
        using var engine = createEngine(problem.Training);
        var (model, report) = Train(engine, problem, recipe, start, completionAfter: 1);
        return report.StopReason == StopReason.TimeLimit ? BestOnTimeLimit(model, report) : Calibrate(engine, model, report, temperature);
    }

    private (Candidate, TrainingReport) TrainOnMost(Recipe recipe, float[] start)
    {
        int oneIn = (int)Math.Max(MinCalibrationOneIn, Rows / Math.Clamp(CalibrationShare * Rows, MinCalibrationRows, MaxCalibrationRows));
        var (kept, heldOut) = Split(oneIn);
        using var engine = createEngine(kept.Training);
        var (model, report) = Train(engine, kept, recipe, start, completionAfter: 1);
        if (report.StopReason == StopReason.TimeLimit)
            return (model, report);
        return Calibrate(engine, model, report, _calibration.FindTemperature(engine, model.Parameters, heldOut, (double)Rows / oneIn, mayLower: true));
    }

    private (NetworkProblem Kept, ScaledExamples HeldOut) Split(int oneIn)
    {
        // The streams from 0 up are the ranks', and −1 gives the starting parameters.
        var (kept, heldOut) = problem.Training.Split(oneIn, SplitMix.Derive(run.Seed, -2));
        return (problem with { Training = kept }, heldOut);
    }

    /// <summary>Returns a result only if the time ran out.</summary>
    private (Candidate, TrainingReport)? RunTrials(INetworkEngine<TVector> engine, NetworkProblem kept, ScaledExamples heldOut, Recipe recipe, float[] start)
    {
        var x = engine.NewVector();
        while (Search.Next(FirstTrialFactor * recipe.WeightDecay) is { } weightDecay)
        {
            var trial = recipe with { WeightDecay = weightDecay, Passes = (int)Math.Ceiling(TrialShare * recipe.Passes) };
            var (model, report) = Train(engine, kept, trial, start, (Search.Trials + 1) * CompletionPerTrial);
            if (report.StopReason == StopReason.TimeLimit)
                return BestOnTimeLimit(model, report);

            engine.Write(model.Parameters, x);
            double loss = new LossMonitor<TVector>(engine, kept, run).MeanLoss(x, heldOut);
            run.Inform(Invariant($"A weight decay of {weightDecay:G3} gives a held-out loss of {loss * problem.Scaling.Label.LossUnit:G6}."));
            loss = Math.Max(loss, model.Objective / problem.Scaling.Label.LossUnit / MaxTrainingLossRatio);
            Search.Record(weightDecay, _calibration.NegativeLogLikelihood(loss, (double)Rows / HoldOutOneIn), model, report.Passes);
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

    private (Candidate, TrainingReport) Calibrate(INetworkEngine<TVector> engine, Candidate model, TrainingReport report, double temperature)
    {
        if (temperature != 1)
            run.Inform(Invariant($"The held-out rows give the outputs a temperature of {temperature:G3}."));
        float[] parameters = [.. model.Parameters];
        _calibration.MatchMeanLabel(engine, parameters);
        parameters = _calibration.WithTemperature(parameters, temperature);
        return (model with { Parameters = parameters }, report with { Passes = report.Passes + 1 });
    }
}
