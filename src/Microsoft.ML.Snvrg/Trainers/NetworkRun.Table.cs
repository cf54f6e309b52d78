using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Networks.Tables;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Trainers;

/// <summary>The run of <see cref="Network.Table"/>: its members, its line, and the blend of those that left-out rows like best.</summary>
internal sealed partial class NetworkRun
{
    // Chosen by hand: the line's share of the blend is a multiple of one in so many.
    private const int BlendSteps = 10;

    /// <param name="createEngine">Makes an engine for some layers and rows, with some of the run's resources.</param>
    /// <param name="isLight">Whether several engines can run side by side.</param>
    public (TableModel Model, TrainingReport Report) TrainTable<TVector>(
        Func<Architecture, IExamples, Workspace, INetworkEngine<TVector>> createEngine, bool isLight)
        where TVector : class
    {
        using var trainings = new Trainings<TVector>(
            (rows, workspace) => createEngine(LayersFor(rows.Width), rows, workspace), _options, _run, _checkpoint)
        {
            RunsSideBySide = isLight,
        };
        var (columns, start) = (_problem, _options.InitialModel?.Table);
        var narrowest = start?.Members[0].Scaling.With(Scaling.Label) ?? InputGains.First(Scaling, Encoding!, Encoding!.WidthWithoutRamps);
        var layers = LayersFor(narrowest.InputScales.Length);
        _problem = _problem.With(rows => rows.In(narrowest));
        int? passes = Prepare(trainings, layers);
        _problem = _problem.With(rows => rows.In(columns.Training.Scaling.With(rows.Scaling.Label)));

        var usual = RecipeFor(layers, passes: null);
        bool isText = DefaultRecipe.IsTextLike(layers, _problem.Training.Density);
        int each = isText ? usual.Passes : MemberRecipe.Passes(usual.Passes);
        each = Math.Clamp(passes / (start?.Members.Length ?? 1) ?? each, 1, start is null ? each : int.MaxValue);
        var recipe = isText
            ? usual with { Passes = each }
            : MemberRecipe.From(RecipeFor(layers, each), _options.Given, _checkpoint.HasGpuDefaults);
        recipe = ForLoss(recipe, layers);
        double work = LayersFor(Encoding!.Width).Multiplications * _problem.Training.TotalRows;
        var budget = SearchBudget.OfTable(recipe.Passes, passes, work, _evidence);
        var trueLine = new Lazy<TableLine>(() => new TableLine(_run, _options, Encoding!, scoresTrueClasses: true));
        Candidate StartOf(Scaling scaling, int member) => Start(LayersFor(scaling.InputScales.Length), recipe, member);
        var fit = new NetworkFit<TVector>(trainings, _problem, budget, _options.Given, StartOf, _run)
        {
            Reweight = member => InputGains.Reweighted(member.Scaling, member.Model.Parameters, MemberRecipe.FirstUnits),

            // A line cannot learn wrong labels as the members can, so its left-out rows show them more clearly.
            RulesOutChance = () => trueLine.Value.BlamesLabels,
        };
        var ensemble = start is null
            ? fit.Run(_family, recipe, InputGains.First(Scaling, Encoding, Encoding.Width), _evidence)
            : fit.RunAsGiven(_family, recipe, [.. start.Members.Select(member => member.Scaling.With(Scaling.Label))]);

        if (ensemble.Noise is { } noise && _options.OnCompleted is not null)
            ListSuspects(trainings, ensemble.Members, noise);
        var fitted = Members.Mean([.. ensemble.Members.Select(one => trainings.Score(one.Model, _problem.Training.In(one.Scaling)))]);
        var (model, result) = Blend(ensemble, fitted, trueLine, lineShare: start is { } before ? LineShareOf(before) : 0);
        if (_run.Epochs is [.., { Completion: < 1 } last] && result.Reason != StopReason.TimeLimit)
            _run.Report(last with { Completion = 1 });
        return (model, Report(result, trainings));
    }

    private static float LineShareOf(TableModel model) => model.Weights.Skip(model.Members.Length).Sum() / model.Weights.Sum();

    private Architecture LayersFor(int width) =>
        new(_options.InitialModel?.Table!.Parts[0].Architecture.Network ?? MemberRecipe.Layers, width, _run.Data.Outputs);

    /// <summary>Each row is judged by the member that left it out, or else by the first.</summary>
    private void ListSuspects<TVector>(Trainings<TVector> trainings, Member[] members, FlippedLabels noise)
        where TVector : class
    {
        var judged = new HashSet<int>();
        if (members[0].Problem.IsHeldOut && members.LeftOut() is { } leftOut)
        {
            foreach (var (row, stored) in members.LeftOutRows().Index().Where(row => judged.Add(row.Item)))
                _suspects.Judge(stored, (int)leftOut.Labels[row], leftOut.ScoresOf(row), noise);
        }

        ListSuspects(trainings, members[0].Model, members[0].Problem.Training, noise, judged.Contains);
    }

    /// <param name="ensemble">The members.</param>
    /// <param name="fitted">Their mean scores of a sample of the training rows.</param>
    /// <param name="trueLine">The line for members that score the true classes.</param>
    /// <param name="lineShare">The line's share if no rows were left out.</param>
    private (TableModel Model, NetworkResult Result) Blend(
        NetworkResult ensemble, ScoredLabels fitted, Lazy<TableLine> trueLine, float lineShare)
    {
        var (result, units) = (ensemble, Scaling.Label);
        bool hasLine = result.Reason != StopReason.TimeLimit && (result.LeftOut is not null || lineShare > 0);
        var line = !hasLine ? null
            : result.Family.Mistakes is not null ? trueLine.Value
            : new TableLine(_run, _options, Encoding!, scoresTrueClasses: false);
        line = line is { GivesUpOnCodes: false } ? line : null;
        var own = ensemble.Calibrate(fitted.Outputs);
        (fitted, lineShare) = (own.Apply(fitted), line is null ? 0 : lineShare);
        if (result.LeftOut is { } leftOut)
            (result, lineShare) = ChooseShare(result with { LeftOut = own.Apply(leftOut) }, ensemble.Members, line);
        if (lineShare > 0)
        {
            var ofLine = line!.Score(fitted, _problem.Training.Sample(fitted.Count).StoredRow, _run.Data, units, leavesOut: false);
            fitted = Members.Mix([fitted, ofLine], [1 - lineShare, lineShare]);
        }

        (var whole, result) = OutputCalibration.Choose(result, fitted, _options.Calibrates);
        _run.Inform(FormattableString.Invariant($"The line has a share of {lineShare:F1} beside {ensemble.Members.Length} members."));
        return (Assemble(ensemble.Members, own, lineShare > 0 ? line!.Model : null, lineShare, whole), result);
    }

    /// <summary>The line's share that suits the left-out rows best, and the result with their blended scores.</summary>
    private (NetworkResult Result, float LineShare) ChooseShare(NetworkResult result, Member[] members, TableLine? line)
    {
        var (leftOut, judging, stored) = (result.LeftOut!, members[0].Problem, members.LeftOutRows());
        var ofLine = line?.Score(leftOut, row => stored[row], judging.Validation!.Data, Scaling.Label, leavesOut: judging.IsHeldOut);
        ScoredLabels Mix(float share) => Members.Mix([leftOut, ofLine ?? leftOut], [1 - share, share]);
        int steps = line is null ? 0 : line.IsRough ? BlendSteps / 2 : BlendSteps;
        float best = Enumerable.Range(0, steps + 1).Select(step => (float)step / BlendSteps)
            .MinBy(share => double.MinNumber(result.Losses(Mix(share)).Mean, double.MaxValue));
        var noise = result.Noise is { } before ? FlippedLabels.At(Mix(best), before.Family, before.Calibration) : null;
        return (result with { LeftOut = Mix(best), Noise = noise }, best);
    }

    /// <summary>Folds the members' own calibration, the blend and the whole's calibration into weights and biases.</summary>
    private TableModel Assemble(Member[] members, Calibration own, NetworkModel? line, float lineShare, Calibration whole)
    {
        double ofMembers = whole.Slope * (1 - lineShare);
        List<float> weights = [.. members.Select(_ => (float)(ofMembers * own.Slope / members.Length))];
        NetworkModel ModelOf(Candidate model, Scaling scaling) =>
            new(_run.Data.Task, LayersFor(scaling.InputScales.Length), model.Parameters, scaling with { HasLogLink = false });
        List<NetworkModel> parts = [.. members.Select(member => ModelOf(member.Model, member.Scaling))];
        if (line is not null)
        {
            parts.Add(line);
            weights.Add((float)whole.Slope * lineShare);
        }

        // Every part's scores are in the label's units already.
        var units = Scaling.Label;
        double centres = units.Centre * weights.Sum(weight => (double)weight);
        float[] biases = [.. whole.Biases.Zip(own.Biases, (last, first) => (float)(units.ToLabel(last + (ofMembers * first)) - centres))];
        return new TableModel(Encoding!, [.. parts], [.. weights], biases, units.HasLogLink);
    }
}
