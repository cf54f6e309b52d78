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

    // Tuned on the curved tables, among 1, 2.5 and 4: a member's step over a lone network's.
    private const double MemberStep = 2.5;

    private double Units => _problem.Training.Units!.Count * _run.Data.Informativeness;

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
        int each = isText ? usual.Passes : TableBudget.PassesOfMember(Units, usual.Passes);
        each = Math.Clamp(passes / (start?.Members.Length ?? 1) ?? each, 1, start is null ? each : int.MaxValue);
        var recipe = ForLoss(isText ? usual with { Passes = each } : ForMember(RecipeFor(layers, each)), layers);
        double work = LayersFor(Encoding!.Width).Multiplications * _problem.Training.TotalRows;
        var budget = TableBudget.Plan(Units, recipe.Passes, passes, _options.WeightDecay is null, work);
        var fit = new TableFit<TVector>(
            trainings, _problem, budget, (scaling, own, member) => Start(LayersFor(scaling.InputScales.Length), own, member), _run);
        var ensemble = start is null
            ? fit.Run(_family, recipe)
            : fit.GoOn(_family, recipe, [.. start.Members.Select(member => member.Scaling.With(Scaling.Label))]);

        if (ensemble.Summary.Noise is { } noise && _options.OnCompleted is not null)
            ListSuspects(trainings, ensemble.Members, noise);
        var (model, result) = Blend(ensemble, lineShare: start is { } before ? LineShareOf(before) : 0);
        if (_run.Epochs is [.., { Completion: < 1 } last] && result.Reason != StopReason.TimeLimit)
            _run.Report(last with { Completion = 1 });
        return (model, Report(result, trainings));
    }

    private static float LineShareOf(TableModel model) => model.Weights.Skip(model.Members.Length).Sum() / model.Weights.Sum();

    private Architecture LayersFor(int width) =>
        new(_options.InitialModel?.Table!.Parts[0].Architecture.Network ?? TableBudget.Layers(Units), width, _run.Data.Outputs);

    /// <summary>The same shrinkage in each step, unless the user gave the step or the decay.</summary>
    private Recipe ForMember(Recipe recipe) =>
        recipe is not { Rule: StepRule.AdamW } || _options.StepSize is not null ? recipe : recipe with
        {
            StepSize = recipe.StepSize * MemberStep,
            WeightDecay = recipe.WeightDecay / (_options.WeightDecay is null ? MemberStep : 1),
        };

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

        trainings.EngineOn(members[0].Problem.Training);
        ListSuspects(trainings, members[0].Model, members[0].Problem.Training, noise, judged.Contains);
    }

    /// <param name="ensemble">The members.</param>
    /// <param name="lineShare">The line's share if no rows were left out.</param>
    private (TableModel Model, NetworkResult Result) Blend(Ensemble ensemble, float lineShare)
    {
        var (members, result, units) = (ensemble.Members, ensemble.Summary, Scaling.Label);
        bool hasLine = result.Reason != StopReason.TimeLimit && (result.LeftOut is not null || lineShare > 0);
        var line = hasLine ? new TableLine(_run, _options, Encoding!, scoresTrueClasses: result.Family.Mistakes is not null) : null;
        var own = ensemble.Calibration();
        ScoredLabels Mix(ScoredLabels ofMembers, ScoredLabels? ofLine, float share) =>
            Members.Mix([own.Apply(ofMembers), ofLine ?? ofMembers], [1 - share, share]);

        if (result.LeftOut is { } leftOut)
        {
            int[] stored = members.LeftOutRows();
            var judging = members[0].Problem;
            var ofLine = line?.Score(leftOut, row => stored[row], judging.Validation!.Data, units, leavesOut: judging.IsHeldOut);
            var shares = Enumerable.Range(0, line is null ? 1 : (line.IsRough ? BlendSteps / 2 : BlendSteps) + 1).Select(step =>
                (float)step / BlendSteps);
            lineShare = shares.MinBy(share =>
                result.Losses(Mix(leftOut, ofLine, share)).Mean is var loss && double.IsNaN(loss) ? double.MaxValue : loss);
            result = result with { LeftOut = Mix(leftOut, ofLine, lineShare), IsJudgedByTrial = judging.IsHeldOut };
        }

        lineShare = line is null ? 0 : lineShare;
        var fitted = Members.Mean([.. members.Select(member => member.Fitted)]);
        var lineFitted = lineShare == 0
            ? null
            : line!.Score(fitted, _problem.Training.Sample(fitted.Count).StoredRow, _run.Data, units, leavesOut: false);
        if (result.Noise is { } noise && result.LeftOut is not null)
            result = result with { Noise = FlippedLabels.At(result.LeftOut, noise.Family, noise.Calibration) };
        ((double slope, double[] biases), result) = OutputCalibration.Choose(
            result, Mix(fitted, lineFitted, lineShare), _options.Calibrates);

        // Every part's scores are in the label's units already.
        float[] weights = [.. members.Select(_ => (float)(slope * own.Slope * (1 - lineShare) / members.Length)), .. lineShare == 0
            ? []
            : new[] { (float)slope * lineShare }];
        double Bias(int output) =>
            units.ToLabel(biases[output] + (slope * (1 - lineShare) * own.Biases[output]))
                - (units.Centre * weights.Sum(weight => (double)weight));
        NetworkModel[] parts =
        [
            .. members.Select(member =>
                new NetworkModel(
                    _run.Data.Task,
                    LayersFor(member.Scaling.InputScales.Length),
                    member.Model.Parameters,
                    member.Scaling with { HasLogLink = false })),
            .. lineShare == 0 ? [] : new[] { line!.Model },
        ];
        _run.Inform(FormattableString.Invariant($"The line has a share of {lineShare:F1} beside {members.Length} members."));
        return (
            new TableModel(Encoding!, parts, weights, [.. biases.Select((_, output) => (float)Bias(output))], units.HasLogLink), result);
    }
}
