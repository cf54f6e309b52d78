using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// Trains a network on a table when the user has set nothing. How much of a table's label is noise cannot be told from its
/// size, so short trials choose the weight decay and the temperature on rows that they hold out, and the network is then trained
/// on all the rows. A long run is its own trial, on nearly all the rows, and is repeated only if it overfits.
/// </summary>
internal sealed class TableTraining<TVector>(
    Func<IExamples, INetworkEngine<TVector>> createEngine, Architecture architecture, NetworkProblem problem, SnvrgOptions options, TrainingRun run, NetworkCheckpoint checkpoint)
    where TVector : class
{
    /// <summary>One row in so many is held out, as in five-fold cross-validation.</summary>
    private const int HoldOutOneIn = 5;

    /// <summary>With fewer rows, those held out would say next to nothing. Chosen by hand.</summary>
    private const int MinRowsForTrials = 100;

    /// <summary>Rows times passes times parameters, above which a run is long, and has no short trials. Chosen by hand: some seconds on one core.</summary>
    private const double MaxWorkForTrials = 3e10;

    /// <summary>With fewer rows a network can memorise their noise. Tuned on made-up tables, where at 2 the log-loss rose by 13%, and at 4 by 3%.</summary>
    private const int MinRowsPerParameter = 4;

    // A long run never trains on the rows that it holds out, so they are this share of all, within the next two bounds.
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
    public (Candidate Model, TrainingReport Report) Solve(Recipe recipe, float[] start)
    {
        recipe = recipe with { FreeBiases = architecture.Outputs };
        _calibration.SetPriorBiases(start);
        bool isLong = (double)Rows * recipe.Passes * start.Length > MaxWorkForTrials;
        bool canMemorize = Rows < (long)MinRowsPerParameter * start.Length;
        if (Rows < MinRowsForTrials || (isLong && !canMemorize))
            return TrainOnAll(recipe, start, temperature: 1);
        return isLong ? TrainOnMost(recipe, start) : TrainAfterTrials(recipe, start);
    }

    private (Candidate, TrainingReport) TrainAfterTrials(Recipe recipe, float[] start)
    {
        var split = Split(HoldOutOneIn);
        double temperature;
        using (var engine = createEngine(split.Kept.Training))
        {
            var temperatures = new TemperatureSearch<TVector>(engine, _calibration, split, run);
            while (Search.Next(FirstTrialFactor * recipe.WeightDecay) is { } weightDecay)
            {
                var trial = recipe with { WeightDecay = weightDecay, Passes = (int)Math.Ceiling(TrialShare * recipe.Passes) };
                var (model, report) = Train(engine, split.Kept, trial, start, (Search.Trials * CompletionPerTrial, (Search.Trials + 1) * CompletionPerTrial));
                if (report.StopReason == StopReason.TimeLimit)
                    return BestTrialOr(model, report);
                RecordTrial(split, model, report, temperatures.Loss(model.Parameters, temperature: 1));
            }

            // It is never lowered: a trial may be too unsure only because it is short.
            temperature = temperatures.Raise(Search.Best.Model!.Parameters);
        }

        return TrainOnAll(recipe with { WeightDecay = Search.Choose() }, start, temperature);
    }

    private (Candidate, TrainingReport) TrainOnAll(Recipe recipe, float[] start, double temperature)
    {
        using var engine = createEngine(problem.Training);
        var (model, report) = Train(engine, problem, recipe, start, (Search.Trials * CompletionPerTrial, 1));
        return report.StopReason == StopReason.TimeLimit ? BestTrialOr(model, report) : Calibrate(engine, model, report, temperature);
    }

    /// <summary>Trains again with a stronger weight decay for as long as the network is too sure of the held-out rows, and keeps the best.</summary>
    private (Candidate, TrainingReport) TrainOnMost(Recipe recipe, float[] start)
    {
        var split = Split((int)Math.Max(MinCalibrationOneIn, Rows / Math.Clamp(CalibrationShare * Rows, MinCalibrationRows, MaxCalibrationRows)));
        using var engine = createEngine(split.Kept.Training);
        var temperatures = new TemperatureSearch<TVector>(engine, _calibration, split, run);

        Candidate model;
        TrainingReport report;
        double temperature;
        do
        {
            // The first training is usually the only one, so it takes the whole progress bar.
            var trial = recipe with { WeightDecay = Search.NextStronger(recipe.WeightDecay) };
            (model, report) = Train(engine, split.Kept, trial, start, (Math.Min(Search.Trials, 1), 1));
            if (report.StopReason == StopReason.TimeLimit)
                return BestTrialOr(model, report);

            bool isFirst = Search.Trials == 0;
            temperature = isFirst ? temperatures.RaiseOrLower(model.Parameters) : temperatures.Raise(model.Parameters);
            if (isFirst && temperature <= 1)
                return Calibrate(engine, model, report, temperature);

            // Without its temperature, a model that is merely less sure would beat one that is more often right.
            RecordTrial(split, model, report, temperatures.Best(model.Parameters).Loss);
        }
        while (temperature > 1 && Search.CanGoStronger);

        (model, report) = BestTrialOr(model, report);
        temperature = temperatures.RaiseOrLower(model.Parameters);

        // The first training showed that the network overfits, so the few held-out rows need not prove it again.
        if (temperature >= 1)
            temperature = temperatures.Best(model.Parameters).Temperature;
        return Calibrate(engine, model, report, temperature);
    }

    private HoldOut Split(int oneIn)
    {
        // The streams from 0 up are the ranks', and −1 gives the starting parameters.
        var (kept, heldOut) = problem.Training.Split(oneIn, SplitMix.Derive(run.Seed, -2));
        return new HoldOut(problem with { Training = kept }, heldOut, (double)Rows / oneIn);
    }

    /// <summary>Enters a finished training in the search, with its mean loss on the held-out rows.</summary>
    private void RecordTrial(HoldOut split, Candidate model, TrainingReport report, double loss)
    {
        double weightDecay = report.WeightDecay!.Value;
        run.Inform(Invariant($"A weight decay of {weightDecay:G3} gives a held-out loss of {loss * problem.Scaling.Label.LossUnit:G6}."));
        loss = Math.Max(loss, model.Objective / problem.Scaling.Label.LossUnit / MaxTrainingLossRatio);
        Search.Record(weightDecay, _calibration.NegativeLogLikelihood(loss, split.TotalRows), model, report.Passes);
        checkpoint.Solver = null;
    }

    private (Candidate Model, TrainingReport Report) Train(
        INetworkEngine<TVector> engine, NetworkProblem part, Recipe recipe, float[] start, (double Before, double After) completion)
    {
        var stage = new RunStage(Search.Trials, Search.Passes, completion.Before, completion.After);
        return new NetworkSolver<TVector>(engine, part, recipe, options, run, start, checkpoint) { Stage = stage }.Solve();
    }

    /// <summary>The best finished trial, if there is one. It is better than a training that stopped on a long step.</summary>
    private (Candidate, TrainingReport) BestTrialOr(Candidate last, TrainingReport report) =>
        Search.Best.Model is { } best ? (best, report with { Objective = best.Objective, WeightDecay = Search.BestWeightDecay }) : (last, report);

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
