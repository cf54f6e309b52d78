using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Runs;
using Microsoft.ML.Snvrg.Selection;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>A network's model, with what its report needs.</summary>
/// <param name="Model">The model.</param>
/// <param name="Family">Its loss.</param>
/// <param name="Recipe">What it was trained by.</param>
/// <param name="Reason">Why the run ended.</param>
/// <param name="LeftOut">Its scores on rows that it, or its trial, did not see.</param>
internal sealed record NetworkResult(Candidate Model, Family Family, Recipe Recipe, StopReason Reason, ScoredLabels? LeftOut)
{
    /// <summary>The mistakes in the labels, if those scores show any.</summary>
    public FlippedLabels? Noise { get; init; }

    /// <summary>Whether those scores are a trial's.</summary>
    public bool IsJudgedByTrial { get; init; }

    /// <summary>A robust regression's scale differs from trial to trial, so those are compared by a convex loss.</summary>
    public RowLosses Losses(ScoredLabels rows) => rows.Losses(Family.HasScale ? Family.Convex ?? Family.Judge : Family);

    public int LikelierWay() => Search.LikelierWay(LeftOut!, Family.Mistakes is null ? Family.Convex ?? Family : Family);
}

/// <summary>
/// Which trainings to make on the way to one network. Short trials choose the weight decay and the loss on rows that they hold
/// out, and the network is then trained on all the rows. Without room for trials, one training holds out a few. Every method is collective.
/// </summary>
internal sealed class NetworkFit<TVector>(Trainings<TVector> trainings, TrainingRun run)
    where TVector : class
{
    // Chosen by hand: the progress is half way after so many trials.
    private const double UsualTrials = 3;

    private int _trialsMade;

    private double Done => _trialsMade / (_trialsMade + UsualTrials);

    /// <summary>A model that is not calibrated yet.</summary>
    public NetworkResult Run(NetworkProblem problem, Family family, Recipe recipe, SearchBudget budget, Candidate start)
    {
        // A starting model may have seen any of the training rows.
        var part = problem.Validation is not null ? problem
            : problem.IsWarmStart ? null
            : problem.Without(budget.OneIn(problem.Training.Units!.Count), fold: 0, run);
        bool hasTrials = part is not null && budget.Trials > 0;
        NetworkResult Choose(Family loss, Recipe first, SearchBudget room) =>
            hasTrials ? SearchByTrials(part!, loss, first, room, start) : TrainOnce(part ?? problem, loss, first, start);

        var chosen = Choose(family, recipe, budget);
        if (budget.Reserve is { } search && chosen is { LeftOut: not null, Reason: not StopReason.TimeLimit } && HasMemorised(chosen))
        {
            var searched = Run(problem, family, recipe, search, start);
            return searched.Reason == StopReason.TimeLimit ? chosen with { Reason = StopReason.TimeLimit } : searched;
        }

        if (family is Classification && chosen is { LeftOut: not null, Reason: not StopReason.TimeLimit })
        {
            // What a picture shows is not left to chance.
            var stored = part!.Validation!.Sample(chosen.LeftOut.Count).StoredRow;
            chosen = NoiseSearch.Run(chosen, part.Validation, stored, rulesOutChance: () => problem.Image is not null, loss =>
                family.IsAutomatic && budget.HasRoomAfter(trainings.Passes, chosen.Recipe.Passes)
                    ? Choose(loss, chosen.Recipe, new SearchBudget(Trials: 1, Passes: null))
                    : null);
        }

        return hasTrials && chosen.Reason != StopReason.TimeLimit ? TrainFinally(problem, part!, chosen, start) : chosen;
    }

    /// <summary>A network that has learnt its rows by heart is clearly too sure of others.</summary>
    private static bool HasMemorised(NetworkResult result)
    {
        var calibrated = OutputCalibration.Fit(result).Apply(result.LeftOut!);
        return result.Losses(calibrated).LeadOver(result.Losses(result.LeftOut!)) >= RowLosses.Clearly;
    }

    /// <summary>After calibration.</summary>
    private static bool IsClearlyBetter(NetworkResult ours, NetworkResult theirs)
    {
        var family = ours.Family;
        RowLosses Losses(NetworkResult result) => family.Mistakes is not null
            ? result.Losses(result.LeftOut!)
            : OutputCalibration.Fit(result).Apply(result.LeftOut!).Losses(family.Convex ?? family);
        return Losses(ours).LeadOver(Losses(theirs)) >= RowLosses.Clearly;
    }

    /// <summary>The trial is better than a training that the time stopped on a long step.</summary>
    private NetworkResult TrainFinally(NetworkProblem problem, NetworkProblem part, NetworkResult trial, Candidate start)
    {
        var last = trainings.Train(problem, trial.Family, trial.Recipe, start, new ProgressRange(Done, 1));
        if (last.Reason == StopReason.TimeLimit)
            return trial with { Reason = StopReason.TimeLimit };
        return trial with
        {
            Model = last.Best,
            Reason = last.Reason,
            LeftOut = part.IsHeldOut ? trial.LeftOut : trainings.Score(last.Best, part.Validation!),
            IsJudgedByTrial = part.IsHeldOut,
        };
    }

    /// <summary>
    /// Rows that were held out by chance are few, so an earlier iterate takes the last one's place only if it is clearly better.
    /// </summary>
    private NetworkResult TrainOnce(NetworkProblem part, Family family, Recipe recipe, Candidate start)
    {
        var trained = trainings.Train(part, family, recipe, start, new ProgressRange(family.Mistakes is null ? 0 : 1, 1));
        NetworkResult Of(Candidate model) =>
            new(model, family, recipe, trained.Reason, part.Validation is { } rows ? trainings.Score(model, rows) : null);
        var best = Of(trained.Best);
        return part.IsHeldOut && Of(trained.Last) is var last && !IsClearlyBetter(best, last) ? last : best;
    }

    /// <summary>The trial of the best recipe. A budget that is ample buys a longer training only if that is clearly better.</summary>
    private NetworkResult SearchByTrials(NetworkProblem part, Family family, Recipe usual, SearchBudget budget, Candidate start)
    {
        int firstTrial = _trialsMade;
        bool timeIsUp = false;
        NetworkResult? Try(Recipe recipe)
        {
            if (timeIsUp)
                return null;
            double before = Done;
            _trialsMade++;
            var shorter = recipe with { Passes = SearchBudget.TrialPasses(recipe.Passes) };
            var trained = trainings.Train(part, family, shorter, start, new ProgressRange(before, Done));
            var trial = new NetworkResult(trained.Best, family, recipe, trained.Reason, trainings.Score(trained.Best, part.Validation!));
            double loss = trial.Losses(trial.LeftOut!).Mean * part.Training.Scaling.Label.LossUnit;
            run.Inform(
                Invariant($"A weight decay of {recipe.WeightDecay:G3} over {recipe.Passes} passes gives a left-out loss of {loss:G6}."));
            timeIsUp = trained.Reason == StopReason.TimeLimit;
            return timeIsUp && _trialsMade > firstTrial + 1 ? null : trial;
        }

        var first = Try(usual)!;
        var chosen = Search.Walk(first, first.LikelierWay(), trial => trial.Losses(trial.LeftOut!), (step, _) =>
            _trialsMade - firstTrial < budget.Trials && SearchBudget.DecayAt(step, usual) is { } recipe ? Try(recipe) : null);
        if (budget.LongerTraining(usual.Passes, _trialsMade - firstTrial) is { } passes
            && Try(chosen.Recipe with { Passes = passes }) is { } longer
            && IsClearlyBetter(longer, chosen))
        {
            chosen = longer;
        }

        return timeIsUp ? chosen with { Reason = StopReason.TimeLimit } : chosen;
    }
}
