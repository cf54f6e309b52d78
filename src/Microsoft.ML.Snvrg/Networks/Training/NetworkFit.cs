using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;
using Microsoft.ML.Snvrg.Selection;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>A network's model, with what its report needs.</summary>
/// <param name="Model">The model.</param>
/// <param name="Recipe">What it was trained by.</param>
/// <param name="Reason">Why the run ended.</param>
/// <param name="LeftOut">Its scores on rows that it, or its trial, did not see.</param>
internal sealed record NetworkResult(Candidate Model, Recipe Recipe, StopReason Reason, ScoredLabels? LeftOut);

/// <summary>
/// Which trainings to make on the way to one network. Short trials choose the weight decay and the calibration on rows that they hold
/// out, and the network is then trained on all the rows. Without room for trials, one training holds out a few. Every method is collective.
/// </summary>
internal sealed class NetworkFit<TVector>(Trainings<TVector> trainings, Family family, PlacedLayer output, TrainingRun run)
    where TVector : class
{
    // Chosen by hand, above the best fixed decay of every table tried (10).
    private const double MaxWeightDecay = 14;

    /// <summary>A robust regression's scale differs from trial to trial, so those are compared by a convex loss.</summary>
    private Family Judge => family.HasScale ? family.Convex ?? family : family;

    public NetworkResult Run(NetworkProblem problem, Recipe recipe, SearchBudget budget, Candidate start)
    {
        // A starting model may have seen any of the training rows.
        var part = problem.Validation is not null ? problem : problem.IsWarmStart ? null : HoldOut(problem, budget);
        if (part is null || budget.Trials == 0)
            return TrainOnce(part ?? problem, problem.Training, recipe, start);

        var chosen = SearchByTrials(part, recipe, budget, start, out double done);
        var last = chosen.Reason == StopReason.TimeLimit ? null : trainings.Train(problem, chosen.Recipe, start, new(done, 1));

        // The best finished trial is better than a training that stopped on a long step.
        if (last is null or { Reason: StopReason.TimeLimit })
            return Calibrate(chosen with { Reason = StopReason.TimeLimit }, part.Validation!);

        // It is also better than one that went astray, and fits the rows that judged it worse by a standard error.
        var judged = trainings.Score(last.Best, part.Validation!);
        if (chosen.LeftOut!.Losses(Judge).LeadOver(judged.Losses(Judge)) > 1)
            return Calibrate(chosen, problem.Training);
        var result = new NetworkResult(last.Best, chosen.Recipe, last.Reason, part.IsHeldOut ? chosen.LeftOut : judged);
        return Calibrate(result, problem.Training, isOfTrial: part.IsHeldOut);
    }

    /// <summary>
    /// The problem without one unit in so many, which become its validation set. Null if there are too few units, or too many.
    /// </summary>
    public NetworkProblem? HoldOut(NetworkProblem problem, SearchBudget budget)
    {
        // The streams from 0 up are the ranks', and −1 gives the starting parameters.
        var rows = problem.Training;
        if (rows.Units!.HoldOut(
            budget.OneIn(rows.Units.Count), run.Data.ClassWeights.Length > 0, SplitMix.Derive(run.Seed, -2)) is not { } held)
            return null;
        return problem with
        {
            Training = rows.Weighted(row => 1 - held[row]),
            Validation = rows.Weighted(row => held[row]),
            IsHeldOut = true,
        };
    }

    /// <summary>
    /// Rows that were held out by chance are few, so an earlier iterate takes the last one's place only if it is clearly better.
    /// </summary>
    private NetworkResult TrainOnce(NetworkProblem part, ScaledExamples all, Recipe recipe, Candidate start)
    {
        var trained = trainings.Train(part, recipe, start, ProgressRange.Whole);
        NetworkResult Of(Candidate model) =>
            new(model, recipe, trained.Reason, part.Validation is { } rows ? trainings.Score(model, rows) : null);
        var result = Of(trained.Best);
        if (part.IsHeldOut && Of(trained.Last) is var last && !IsClearlyBetter(result.LeftOut!, last.LeftOut!))
            result = last;

        // A starting model that nothing improved on stays as it was.
        bool isStart = part.IsWarmStart && result.Model.Parameters.AsSpan().SequenceEqual(start.Parameters);
        return isStart ? result : Calibrate(result, trained.Reason == StopReason.TimeLimit ? part.Validation : all);
    }

    /// <summary>The trial of the best recipe. A budget that is ample buys a longer training only if that is clearly better.</summary>
    private NetworkResult SearchByTrials(NetworkProblem part, Recipe usual, SearchBudget budget, Candidate start, out double done)
    {
        var trials = new List<NetworkResult>();
        double DoneAfter(int count) => count / (budget.Trials + 2.0);
        RowLosses? Try(Recipe recipe)
        {
            if (trials is [.., { Reason: StopReason.TimeLimit }])
                return null;
            var progress = new ProgressRange(DoneAfter(trials.Count), DoneAfter(trials.Count + 1));
            var trained = trainings.Train(part, recipe with { Passes = SearchBudget.TrialPasses(recipe.Passes) }, start, progress);
            trials.Add(new NetworkResult(trained.Best, recipe, trained.Reason, trainings.Score(trained.Best, part.Validation!)));
            var losses = trials[^1].LeftOut!.Losses(Judge);
            double loss = losses.Mean * part.Training.Scaling.Label.LossUnit;
            run.Inform(
                Invariant($"A weight decay of {recipe.WeightDecay:G3} over {recipe.Passes} passes gives a left-out loss of {loss:G6}."));
            return trained.Reason == StopReason.TimeLimit && trials.Count > 1 ? null : losses;
        }

        Recipe At(int step) => usual with { WeightDecay = usual.WeightDecay * Math.Pow(Search.Ratio, step) };
        bool MayTry(int step) => trials.Count < budget.Trials && (step < 0 || At(step).WeightDecay <= MaxWeightDecay);
        int best = Search.Walk(Try(usual)!, Search.LikelierWay(trials[0].LeftOut!, family.Convex ?? family), step =>
            MayTry(step) ? Try(At(step)) : null);
        var chosen = trials.First(trial => trial.Recipe == At(best));
        if (budget.LongerTraining(usual.Passes, trials.Count) is { } passes
            && Try(chosen.Recipe with { Passes = passes }) is not null
            && IsClearlyBetter(trials[^1].LeftOut!, chosen.LeftOut!))
        {
            chosen = trials[^1];
        }

        done = DoneAfter(trials.Count);
        return trials[^1].Reason == StopReason.TimeLimit ? chosen with { Reason = StopReason.TimeLimit } : chosen;
    }

    /// <summary>
    /// After calibration. Rows that hold none of a rare class can agree on a tiny gain, so it must also come to some nats.
    /// </summary>
    private bool IsClearlyBetter(ScoredLabels ours, ScoredLabels theirs)
    {
        RowLosses Losses(ScoredLabels rows) => Fit(rows).Apply(rows).Losses(family.Convex ?? family);
        RowLosses own = Losses(ours), other = Losses(theirs);
        double nats = (other.Mean - own.Mean) * ours.Evidence() / (family.HasDispersion ? 2 * own.Mean : 1);
        return Math.Min(own.LeadOver(other), nats) >= RowLosses.Clearly;
    }

    /// <summary>
    /// The slope never exceeds 1: a trial may be too unsure only because it is short, and a few rows may happen to hold no mistake.
    /// One far row can decide a regression's, which must therefore help by a standard error.
    /// </summary>
    private Calibration Fit(ScoredLabels? leftOut)
    {
        var none = Calibration.None(run.Data.Outputs);
        if (leftOut is null || family.HasScale || Calibration.Fit(leftOut, family.Likelihood) is not { Slope: < 1 } fit)
            return none;
        return !family.HasDispersion || fit.Apply(leftOut).Losses(family).LeadOver(leftOut.Losses(family)) > 1 ? fit : none;
    }

    /// <summary>Folds the calibration into the output layer.</summary>
    private NetworkResult Calibrate(NetworkResult result, ScaledExamples? centringRows, bool isOfTrial = false)
    {
        if (family.HasScale || centringRows is null)
            return result;

        var (fitted, rows) = (Fit(result.LeftOut), trainings.Score(result.Model, centringRows));
        var (slope, biases) = family.CountsErrors
            ? LabelKeeping.Calibrate(fitted, rows, family.Likelihood)
            : fitted.CentredOn(rows, family.Likelihood);
        float[] parameters = [.. result.Model.Parameters];
        TensorPrimitives.Multiply(parameters.AsSpan(output.WeightOffset), (float)slope, parameters.AsSpan(output.WeightOffset));
        for (int unit = 0; unit < biases.Length; unit++)
            parameters[output.BiasOffset + unit] += (float)biases[unit];
        return result with
        {
            Model = result.Model with { Parameters = parameters },
            LeftOut = result.LeftOut?.Rescaled(slope, isOfTrial ? fitted.Biases : biases),
        };
    }
}
