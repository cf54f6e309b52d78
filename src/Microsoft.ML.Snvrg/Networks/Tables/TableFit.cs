using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Runs;
using Microsoft.ML.Snvrg.Selection;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Networks.Tables;

/// <summary>Members that were trained alike.</summary>
/// <param name="Members">One for each of the first folds.</param>
/// <param name="Summary">Their loss, recipe and left-out scores.</param>
internal sealed record Ensemble(Member[] Members, NetworkResult Summary)
{
    private Calibration? _calibration;

    /// <summary>A lone member is surer than their mean will be, and that is no reason to prefer a stronger decay. Collective.</summary>
    public Calibration Calibrate(int outputs) => _calibration ??=
        Summary is { LeftOut: not null, Family.IsLikelihood: true } ? OutputCalibration.Fit(Summary) : Calibration.None(outputs);

    public RowLosses Losses() => Summary.Losses(Calibrate(Summary.LeftOut!.Outputs).Apply(Summary.LeftOut));
}

/// <summary>
/// Chooses and trains the members of a table's network. Each leaves out one fold, so the members of a candidate are also its trials.
/// Every method is collective.
/// </summary>
/// <param name="trainings">Trains them.</param>
/// <param name="problem">The rows, with the scaling of the columns alone.</param>
/// <param name="budget">How many trainings there may be.</param>
/// <param name="start">The first parameters, for a scaling, a recipe and a member's number.</param>
/// <param name="run">The run's resources.</param>
internal sealed class TableFit<TVector>(
    Trainings<TVector> trainings, NetworkProblem problem, TableBudget budget, Func<Scaling, Recipe, int, Candidate> start, TrainingRun run)
    where TVector : class
{
    // Chosen by hand: bounds the cost.
    private const int MaxReweightings = 6;

    private readonly List<NetworkProblem> _folds = [];
    private int _made;
    private bool _timeIsUp;

    /// <summary>A line cannot learn wrong labels as the members can, so its left-out rows show them more clearly.</summary>
    public required Func<bool> LineBlamesLabels { get; init; }

    private TableEncoding Encoding => problem.Training.Encoding!;

    private int SearchFolds => Math.Min(_folds.Count, budget.SearchFolds);

    /// <summary>Trains members on from these scalings, and chooses nothing.</summary>
    public Ensemble GoOn(Family family, Recipe recipe, Scaling[] scalings)
    {
        _folds.AddRange(scalings.Select(_ => problem));
        return Train(family, recipe, scalings, before: [], isLast: true);
    }

    public Ensemble Run(Family family, Recipe recipe)
    {
        _folds.AddRange(Enumerable.Range(0, budget.Members).Select(Fold).TakeWhile(fold => fold is not null)!);
        if (_folds.Count == 0)
            _folds.Add(problem);

        var first = InputGains.First(problem.Training.Scaling, Encoding, Encoding.Width);
        var chosen = Train(family, recipe, [.. Enumerable.Repeat(first, SearchFolds)], before: [], isLast: budget.Members == 1);
        if (chosen.Summary.LeftOut is not null)
        {
            chosen = Improve(SearchDecay(chosen));
            chosen = family is Classification && !_timeIsUp ? AllowForMistakes(chosen) : chosen;
        }

        // The other members borrow gains from members that saw their left-out rows. That flatters those rows' scores a little.
        Scaling[] others = [.. _folds.Skip(chosen.Members.Length).Select((_, k) => chosen.Members[k % chosen.Members.Length].Scaling)];
        var all = _timeIsUp || others.Length == 0
            ? chosen
            : Train(chosen.Summary.Family, chosen.Summary.Recipe, others, chosen.Members, isLast: true);
        return all with
        {
            Summary = all.Summary with { Noise = chosen.Summary.Noise, Reason = _timeIsUp ? StopReason.TimeLimit : all.Summary.Reason },
        };
    }

    private static Scaling[] ScalingsOf(Ensemble ensemble) => Array.ConvertAll(ensemble.Members, member => member.Scaling);

    private Scaling Reweighted(Member member) =>
        InputGains.Reweighted(member.Scaling, member.Model.Parameters, MemberRecipe.FirstUnits);

    private NetworkProblem? Fold(int fold) => problem.Validation is not null ? problem : problem.Without(budget.OneIn, fold, run);

    private Ensemble? Try(Family family, Recipe recipe, Scaling[] scalings)
    {
        if (_timeIsUp || !budget.HasRoom(_made))
            return null;
        var tried = Train(family, recipe, scalings, before: [], isLast: false);
        return _timeIsUp ? null : tried;
    }

    /// <summary>Tries weaker gains for the inputs that were little used, and then any longer training that is allowed.</summary>
    private Ensemble Improve(Ensemble chosen)
    {
        var (family, recipe) = (chosen.Summary.Family, chosen.Summary.Recipe);
        bool Takes(Recipe other, Scaling[] scalings, double margin = 0)
        {
            var tried = Try(family, other, scalings);
            bool isBetter = tried?.Losses().LeadOver(chosen.Losses()) > margin;
            chosen = isBetter ? tried! : chosen;
            return isBetter;
        }

        for (int round = 0; round < MaxReweightings && Takes(recipe, [.. chosen.Members.Select(Reweighted)]);)
            round++;
        if (budget.LongerTraining(_made, recipe.Passes) is { } passes)
            Takes(recipe with { Passes = passes }, ScalingsOf(chosen), RowLosses.Surely);
        return chosen;
    }

    private Ensemble SearchDecay(Ensemble first) => Search.Walk(first, first.Summary.LikelierWay(), tried => tried.Losses(), (step, _) =>
        budget.ChoosesDecay && SearchBudget.DecayAt(step, first.Summary.Recipe) is { } recipe
            ? Try(first.Summary.Family, recipe, ScalingsOf(first))
            : null);

    private Ensemble AllowForMistakes(Ensemble plain)
    {
        var (summary, stored) = (plain.Summary, plain.Members.LeftOutRows());
        Ensemble? robust = null;
        var result = NoiseSearch.Run(summary, plain.Members[0].Problem.Validation!, row => stored[row], LineBlamesLabels, family =>
            summary.Family.IsAutomatic ? (robust = Try(family, summary.Recipe, ScalingsOf(plain)))?.Summary : null);
        return new Ensemble(result.Model == robust?.Summary.Model ? robust.Members : plain.Members, result);
    }

    /// <summary>
    /// Trains a member in each scaling, on the folds after those of the members before. One that the time cut short is dropped.
    /// </summary>
    private Ensemble Train(Family family, Recipe recipe, Scaling[] scalings, Member[] before, bool isLast)
    {
        var progress = new ProgressRange(budget.Done(_made), isLast ? 1 : budget.Done(_made + scalings.Length));
        _made += scalings.Length;
        var trained = trainings.SideBySide(scalings.Length, (own, k) =>
        {
            var part = _folds[before.Length + k].With(rows => rows.In(scalings[k]));
            var range = progress.Part((double)k / scalings.Length, (k + 1.0) / scalings.Length);
            var (last, best, _, reason) = own.Train(part, family, recipe, start(scalings[k], recipe, before.Length + k), range);
            var model = part.IsHeldOut && budget.Members > 1 ? last : best;
            var leftOut = part.Validation is { } rows ? own.Score(model, rows) : null;
            return new Member(part, model, reason, leftOut);
        }, member => member.Reason == StopReason.TimeLimit);

        _timeIsUp = trained[^1].Reason == StopReason.TimeLimit;
        Member[] members = [.. before.Concat(trained).Where((member, k) => k == 0 || member.Reason != StopReason.TimeLimit)];
        var summary = new NetworkResult(members[0].Model, family, recipe, trained[^1].Reason, members.LeftOut());
        if (summary.LeftOut is { } judged)
        {
            double loss = summary.Losses(judged).Mean * problem.Training.Scaling.LossUnit;
            run.Inform(
                Invariant($"{scalings[0].InputScales.Length} inputs and a weight decay of {recipe.WeightDecay:G3} give a left-out loss ")
                + Invariant($"of {loss:G6}."));
        }

        return new Ensemble(members, summary);
    }
}
