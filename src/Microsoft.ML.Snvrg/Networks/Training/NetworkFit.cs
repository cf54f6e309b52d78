using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Runs;
using Microsoft.ML.Snvrg.Selection;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// Chooses a network's weight decay, length and loss by trials that each leave out a fold, and finishes the best.
/// Its results are not calibrated yet. Every method is collective.
/// </summary>
/// <param name="trainings">Trains the networks.</param>
/// <param name="problem">The rows.</param>
/// <param name="budget">How many trainings there may be.</param>
/// <param name="given">What the user has fixed.</param>
/// <param name="start">The first parameters, for a scaling and a member's number.</param>
/// <param name="run">The run's resources.</param>
internal sealed class NetworkFit<TVector>(
    Trainings<TVector> trainings,
    NetworkProblem problem,
    SearchBudget budget,
    GivenSettings given,
    Func<Scaling, int, Candidate> start,
    TrainingRun run)
    where TVector : class
{
    // Chosen by hand: a walk or a series of reweightings has at most so many steps.
    private const int MaxSteps = 6;

    // Chosen by hand, above the best fixed decay of every table tried (10).
    private const double MaxWeightDecay = 14;

    private readonly double _firstPass = trainings.Passes;
    private NetworkProblem[] _folds = [];
    private bool _timeIsUp;

    /// <summary>If set, the model is the mean of several members, and this gives better gains for one's inputs.</summary>
    public Func<Member, Scaling>? Reweight { get; init; }

    /// <inheritdoc cref="Blame.FallsOnLabels" path="/param[@name='rulesOutChance']/node()"/>
    public Func<bool>? RulesOutChance { get; init; }

    /// <summary>Rounded, since members that train side by side add up their passes in another order.</summary>
    private double Spent => Math.Round(trainings.Passes - _firstPass, digits: 6);

    private bool IsQuick => budget.AfterAnother(Spent) <= budget.Quick;

    /// <summary>Trains a member in each scaling on all the rows, and chooses nothing.</summary>
    public NetworkResult RunAsGiven(Family family, Recipe recipe, Scaling[] scalings)
    {
        _folds = Array.ConvertAll(scalings, _ => problem);
        return Train(family, recipe, scalings, before: [], isLast: true);
    }

    /// <param name="family">The loss that the user named.</param>
    /// <param name="recipe">The first candidate's.</param>
    /// <param name="scaling">Its inputs'.</param>
    /// <param name="units">The pieces of evidence that the rows amount to.</param>
    public NetworkResult Run(Family family, Recipe recipe, Scaling scaling, double units)
    {
        var folds = Enumerable.Range(0, Reweight is null ? 1 : budget.Whole)
            .Select(fold => problem.Validation is null ? problem.Without(budget.OneIn(units), fold, run) : problem);
        _folds = [.. folds.TakeWhile(fold => fold is not null)!];
        if (_folds.Length == 0)
            return RunAsGiven(family, recipe, [scaling]);

        var chosen = Train(family, recipe, [.. _folds.Take(budget.Trials).Select(_ => scaling)], before: [], isLast: budget.Whole == 1);
        chosen = budget.Whole > 1 ? Improve(SearchDecay(chosen)) : chosen;
        if (family is Classification && !_timeIsUp)
            chosen = NoiseSearch.Run(chosen, RulesOutChance, loss => family.IsAutomatic ? Try(loss, chosen.Recipe, chosen.Scalings) : null);
        var finished = _timeIsUp || budget.Whole == 1 ? chosen : Reweight is null ? GoOnWithAllRows(chosen) : AddMembers(chosen);
        return finished with { Reason = _timeIsUp ? StopReason.TimeLimit : finished.Reason, Noise = chosen.Noise };
    }

    /// <summary>A trial that is slow is made only where the one before shows that it is needed.</summary>
    private NetworkResult SearchDecay(NetworkResult first) => Search.Walk(first, first.LikelierWay(), one => one.Losses(), (step, from) =>
    {
        double decay = first.Recipe.WeightDecay * Math.Pow(Search.Ratio, step);
        bool isInRange = given.WeightDecay is null && Math.Abs(step) < MaxSteps && (step < 0 || decay <= MaxWeightDecay);
        return isInRange && (IsQuick || (step > 0 && from.HasMemorised()))
            ? Try(first.Family, first.Recipe with { WeightDecay = decay }, first.Scalings)
            : null;
    });

    /// <summary>Tries weaker gains for the inputs that were little used, and then any longer training that the user allows.</summary>
    private NetworkResult Improve(NetworkResult chosen)
    {
        bool Takes(Recipe recipe, Scaling[] scalings, double margin)
        {
            var tried = Try(chosen.Family, recipe, scalings);
            bool isBetter = tried?.Losses().LeadOver(chosen.Losses()) > margin;
            chosen = isBetter ? tried! : chosen;
            return isBetter;
        }

        for (int round = 0; round < MaxSteps && Reweight is not null && IsQuick; round++)
        {
            if (!Takes(chosen.Recipe, [.. chosen.Members.Select(Reweight)], margin: 0))
                break;
        }

        if (budget.LongerPasses(Spent) is { } passes && (Reweight is not null || problem.Validation is null))
            Takes(chosen.Recipe with { Passes = passes }, chosen.Scalings, RowLosses.Clearly);
        return chosen;
    }

    /// <summary>The other members borrow gains from members that saw their left-out rows, which flatters those rows a little.</summary>
    private NetworkResult AddMembers(NetworkResult chosen)
    {
        Scaling[] others = [.. _folds.Skip(chosen.Members.Length).Select((_, k) => chosen.Scalings[k % chosen.Members.Length])];
        return others.Length == 0 ? chosen : Train(chosen.Family, chosen.Recipe, others, chosen.Members, isLast: true);
    }

    /// <summary>
    /// The trial's scores of the rows that it held out stand for the finished network's. A validation set stops a training in time,
    /// so with one it may have all the passes that are left.
    /// </summary>
    private NetworkResult GoOnWithAllRows(NetworkResult trial)
    {
        var (first, all) = (trial.Members[0], problem with { IsWarmStart = true, HasNewOutputs = false });
        var recipe = trial.Family.Mistakes is null || given.StepSize is not null ? trial.Recipe : DefaultRecipe.Gentle(trial.Recipe);
        if (problem.Validation is not null && budget.Given - Spent is > 1 and { } left)
            recipe = recipe with { Passes = (int)left };
        var (_, best, _, reason) = trainings.Train(all, trial.Family, recipe, first.Model, new ProgressRange(Done(Spent), 1));
        _timeIsUp = reason == StopReason.TimeLimit;
        var finished = _timeIsUp || best.Parameters.SequenceEqual(first.Model.Parameters)
            ? first
            : first with { Model = best, LeftOut = problem.Validation is { } rows ? trainings.Score(best, rows) : first.LeftOut };
        return new NetworkResult([finished], trial.Family, trial.Recipe, reason);
    }

    /// <summary>Null if the passes or the time do not allow it.</summary>
    private NetworkResult? Try(Family family, Recipe recipe, Scaling[] scalings)
    {
        if (_timeIsUp || (budget with { Passes = recipe.Passes }).AfterAnother(Spent) > budget.Given)
            return null;
        var tried = Train(family, recipe, scalings, before: [], isLast: budget.Whole == 1);
        return _timeIsUp ? null : tried;
    }

    /// <summary>The progress is half way once the passes that make a model have been spent.</summary>
    private double Done(double spent) => spent / budget.AfterAnother(spent);

    /// <summary>
    /// Trains a member in each scaling, on the folds after those of the members before. One that the time cut short is dropped.
    /// </summary>
    private NetworkResult Train(Family family, Recipe recipe, Scaling[] scalings, Member[] before, bool isLast)
    {
        var progress = new ProgressRange(Done(Spent), isLast ? 1 : Done(Spent + ((double)scalings.Length * recipe.Passes)));
        var trained = trainings.SideBySide(scalings.Length, (own, k) =>
        {
            var part = _folds[before.Length + k].With(rows => rows.In(scalings[k]));
            var range = progress.Part((double)k / scalings.Length, (k + 1.0) / scalings.Length);
            var (last, best, _, reason) = own.Train(part, family, recipe, start(scalings[k], before.Length + k), range);
            Member Of(Candidate model) => new(part, model, reason, part.Validation is { } rows ? own.Score(model, rows) : null);
            RowLosses Losses(Member member) => new NetworkResult([member], family, recipe, reason).Losses();

            // Rows that were held out by chance are few, so an earlier iterate takes the last one's place only if it is clearly better.
            var member = Of(part.IsHeldOut ? last : best);
            var early = part.IsHeldOut && budget.Whole == 1 ? Of(best) : null;
            return early is not null && Losses(early).LeadOver(Losses(member)) >= RowLosses.Clearly ? early : member;
        }, member => member.Reason == StopReason.TimeLimit);

        _timeIsUp = trained[^1].Reason == StopReason.TimeLimit;
        Member[] members = [.. before.Concat(trained).Where((member, k) => k == 0 || member.Reason != StopReason.TimeLimit)];
        var result = new NetworkResult(members, family, recipe, trained[^1].Reason);
        if (result.LeftOut is { } judged && result.Losses(judged).Mean * problem.Training.Scaling.LossUnit is var loss)
            run.Inform(Invariant($"A weight decay of {recipe.WeightDecay:G3} gives a left-out loss of {loss:G6}."));
        return result;
    }
}
