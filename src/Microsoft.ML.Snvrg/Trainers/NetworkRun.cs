using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Networks.Tables;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Trainers;

/// <summary>
/// A network trainer's work once the rows are read: it scales them, finds a start, trains and reports. Every member is collective.
/// </summary>
internal sealed partial class NetworkRun
{
    private readonly SnvrgNetworkOptions _options;
    private readonly TrainingRun _run;
    private readonly Family _family;
    private readonly Suspects _suspects = new();

    // The units that the rows amount to, or fewer if one class has nearly all of them.
    private readonly double _evidence;
    private NetworkCheckpoint _checkpoint;
    private NetworkProblem _problem;
    private double _wildShare;

    /// <param name="options">The user's settings.</param>
    /// <param name="run">The run's resources.</param>
    /// <param name="image">The image that a row holds, if it is one.</param>
    /// <param name="layers">The network, unless it is a module.</param>
    public NetworkRun(SnvrgNetworkOptions options, TrainingRun run, Shape? image, Architecture? layers)
    {
        (_options, _run, _family) = (options, run, options.Family);
        var (data, workspace) = (run.Data, run.Workspace);
        _checkpoint = new NetworkCheckpoint { HasGpuDefaults = run.OnGpu };
        if (data.OnlyClass is null)
            run.Resume(start: [], Restore);

        var units = new RowUnits(data, workspace);
        _evidence = units.Count * data.Informativeness;
        if (layers is { Network.IsTable: true })
        {
            Encoding = options.InitialModel?.Table!.Encoding ?? TableEncoder.Fit(data, _evidence, workspace);
            TableEncoder.Fill(data, Encoding, workspace);
            TableEncoder.Fill(run.Validation, Encoding, workspace);
        }

        var scaling = _checkpoint.Origin?.Scaling ?? options.InitialModel?.Scaling ?? EstimateScaling(image);
        scaling = scaling with { HasLogLink = _family.HasLogLink, LossUnit = _family.LossUnit(scaling.Label) };
        _checkpoint.Origin = _checkpoint.Origin is { } origin ? origin with { Scaling = scaling } : null;
        var rows = new ScaledExamples(data, scaling, options.BalancesClasses ? new ClassBalance(data) : null, workspace)
        {
            SparseScaling = image is null && layers is { HasWideFirstLayer: true } ? new SparseScaling(scaling) : null,
            Encoding = Encoding,
        };
        var validation = run.Validation is null
            ? null
            : new ScaledExamples(run.Validation, scaling, rows.Balance, workspace)
            {
                SparseScaling = rows.SparseScaling,
                Encoding = Encoding,
            };
        _problem = new NetworkProblem((rows with { Units = units }).Weighted(), validation?.Weighted(), image)
        {
            IsWarmStart = options.InitialModel is not null || _checkpoint.Origin is not null,
            HasNewOutputs = options.InitialModel is { } start && start.Outputs != data.Outputs,
            Augmenter = options.Augmentation == Augmentation.None ? null : new ImageAugmenter(image!.Value, options.Augmentation),
        };
    }

    /// <summary>Null unless the network is <see cref="Network.Table"/>.</summary>
    public TableEncoding? Encoding { get; }

    public Scaling Scaling => _problem.Training.Scaling;

    /// <summary>The seed of the first parameters. The streams from 0 up are the ranks'.</summary>
    public ulong StartSeed => SplitMix.Derive(_run.Seed, -1);

    /// <summary>A module's layers are unknown, so it is trained once and left as it is. Returns its exported state.</summary>
    public (byte[] State, TrainingReport Report) TrainModule(Func<IExamples, IModuleEngine> createEngine)
    {
        using var trainings = new Trainings<Compute.DeviceVector>((rows, _) => createEngine(rows), _options, _run, _checkpoint);
        var engine = (IModuleEngine)trainings.EngineOn(_problem.Training);
        var recipe = Recipe.Choose(_options.Given, _run.Data.TotalRows, engine.Dimension, onGpu: _checkpoint.HasGpuDefaults);
        var result = TrainAsGiven(trainings, recipe, StartFrom(new Candidate(engine.Start, [.. engine.Buffers], 0)));
        engine.Buffers = result.Members[0].Model.Buffers;
        return (engine.Export(result.Members[0].Model.Parameters), Report(result, trainings));
    }

    /// <summary>Returns the parameters.</summary>
    public (float[] Parameters, TrainingReport Report) TrainLayers<TVector>(
        Architecture layers, Func<IExamples, INetworkEngine<TVector>> createEngine)
        where TVector : class
    {
        using var trainings = new Trainings<TVector>((rows, _) => createEngine(rows), _options, _run, _checkpoint);
        if (_options.Recipe == NetworkRecipe.Paper)
        {
            var paper = RecipeFor(layers, _options.MaximumNumberOfPasses);
            var plain = TrainAsGiven(trainings, paper, Start(layers, paper));
            return (plain.Members[0].Model.Parameters, Report(plain, trainings));
        }

        int? passes = Prepare(trainings, layers);
        var usual = RecipeFor(layers, passes: null);
        var budget = SearchBudget.OfLone(usual.Passes, passes, _problem.Training.TotalRows, layers);

        // A starting model may have seen any of the training rows.
        bool isUnjudged = _problem is { IsWarmStart: true, Validation: null };
        var recipe = ForLoss(isUnjudged || budget.Whole == 1 ? RecipeFor(layers, passes) : usual with { Passes = budget.Passes }, layers);
        var start = Start(layers, recipe);
        var fit = new NetworkFit<TVector>(trainings, _problem, budget, _options.Given, (_, _) => start, _run)
        {
            // What a picture shows is not left to chance.
            RulesOutChance = () => _problem.Image is not null,
        };
        var result = isUnjudged ? fit.RunAsGiven(_family, recipe, [Scaling]) : fit.Run(_family, recipe, Scaling, _evidence);
        var (model, parameters) = (result.Members[0].Model, result.Members[0].Model.Parameters);
        if (result.Noise is { } noise && _options.OnCompleted is not null)
            ListSuspects(trainings, model, _problem.Training, noise, isJudged: _ => false);

        // A starting model that nothing improved on stays as it was.
        var rows = _problem.IsWarmStart && parameters.AsSpan().SequenceEqual(start.Parameters) ? null
            : result.Reason == StopReason.TimeLimit ? result.LeftOut
            : trainings.Score(model, _problem.Training);
        if (rows is not null)
        {
            (var calibration, result) = OutputCalibration.Choose(result, rows, _options.Calibrates);
            parameters = OutputCalibration.Fold(calibration, parameters, layers.Layers[^1]);
        }

        return (_problem.Training.Differences?.Fold(parameters, layers.Layers[0]) ?? parameters, Report(result, trainings));
    }

    private Recipe RecipeFor(Architecture layers, int? passes) => Recipe.Choose(
        _options.Given with { Passes = passes, HasNewOutputs = _problem.HasNewOutputs, Ranks = _run.Workspace.Cluster.Size },
        _problem.Training.TotalRows,
        layers.ParameterCount,
        layers,
        _problem.Training.Density,
        _checkpoint.HasGpuDefaults);

    /// <summary>The output biases are calibrated, and so are not decayed.</summary>
    private Recipe ForLoss(Recipe recipe, Architecture layers) => recipe with
    {
        FreeBiases = layers.Outputs,
        WeightDecay = recipe.WeightDecay / (_family.CountsErrors && _options.WeightDecay is null ? Classification.Sharpening : 1),
    };

    /// <summary>
    /// Drops copies and wild rows, and finds differences of columns. Returns what is left of the user's budget of passes.
    /// </summary>
    private int? Prepare<TVector>(Trainings<TVector> trainings, Architecture layers)
        where TVector : class
    {
        _problem = _problem with { Training = _problem.Training.Weighted(_problem.Training.Units!.WithoutCopies()) };
        var differences = UsesDifferences() ? InputDifferences.Find(_problem.Training, layers, _run) : null;
        _problem = _problem.With(rows => rows with { Differences = differences });
        int? passes = _options.MaximumNumberOfPasses;
        var recipe = RecipeFor(layers, passes);
        int spent = _family is { IsAutomatic: true, HasDispersion: true } ? SetAsideWildRows(trainings, recipe, Start(layers, recipe)) : 0;
        return passes - spent;
    }

    private void Restore(StateReader reader) => _checkpoint = reader.Version > 2
        ? NetworkCheckpoint.Read(reader, _run.Data.Width)
        : new NetworkCheckpoint
        {
            HasGpuDefaults = _run.OnGpu,
            Origin = EarlierRun.Migrate(reader, _run.Data.Width, _run.Epochs is [.., var last] ? last.Passes : 0),
        };

    private Scaling EstimateScaling(Shape? image)
    {
        var label = _family.ScaleOf(() => _run.Data.Labels(_run.Workspace), robustly: _family.HasScale);
        var estimator = new ScalingEstimator(_run.Data, image, _run.Workspace);
        var inputs = !_options.ScaleInputs ? Scaling.None(_run.Data.Width)
            : _checkpoint.Origin is not null ? estimator.Plain()
            : estimator.Estimate(_family is { HasDispersion: true, HasScale: false, HasLogLink: false } ? label : null, _run.Warn);
        return inputs.With(label);
    }

    /// <summary>A starting model was trained without them, and an earlier release's run had them only if it was given nothing.</summary>
    private bool UsesDifferences() => _options is { ScaleInputs: true, InitialModel: null } && _problem.Image is null && Encoding is null
        && (_checkpoint.Origin is not { } origin
            || (origin.MayHaveDifferences && _options.Given.AreNone && _family.IsLikelihood && _run.Validation is null));

    /// <summary>
    /// A regression starts from the labels' mean, and a classifier from the classes' shares, which a rare one would be slow to reach.
    /// </summary>
    private Candidate Start(Architecture layers, Recipe recipe, int member = 0)
    {
        float[] parameters = layers.Initialize(StartSeed + (ulong)member, recipe.Rule == StepRule.Muon ? Muon.StartScale : 1);
        if (_family.HasDispersion)
            parameters.AsSpan(layers.Layers[^1].WeightOffset).Clear();
        if (_options.Recipe != NetworkRecipe.Paper)
            Array.ConvertAll(_family.NullScores(_problem.Training.ClassShares), score => (float)score).CopyTo(
                parameters, layers.Layers[^1].BiasOffset);
        var trained = _options.InitialModel?.Table?.Members[member] ?? _options.InitialModel?.BuiltIn;
        return StartFrom(new Candidate(trained?.StartFor(layers, parameters) ?? parameters, Buffers: [], 0));
    }

    private Candidate StartFrom(Candidate usual)
    {
        var start = _checkpoint.Origin?.Weights ?? usual;
        return start.Parameters.Length == usual.Parameters.Length && start.Buffers.Length == usual.Buffers.Length
            ? start
            : throw NetworkSolver.OtherNetwork(_options);
    }

    private NetworkResult TrainAsGiven<TVector>(Trainings<TVector> trainings, Recipe recipe, Candidate start)
        where TVector : class =>
        new NetworkFit<TVector>(trainings, _problem, new SearchBudget(recipe.Passes), _options.Given, (_, _) => start, _run)
            .RunAsGiven(_family, recipe, [Scaling]);

    /// <summary>Drops rows whose labels stand far apart, unless a short training foresees them. Returns the passes that it took.</summary>
    private int SetAsideWildRows<TVector>(Trainings<TVector> trainings, Recipe recipe, Candidate start)
        where TVector : class
    {
        int passes = (recipe.Passes + 2) / 4;
        var robust = _family.ScaleOf(() => _run.Data.Labels(_run.Workspace), robustly: true);
        if (passes == 0 || WildRows.Find(_problem.Training, robust) is not { } wild
            || _problem.Without(RowUnits.Folds, fold: 0, _run) is not { } part)
            return 0;

        var trained = trainings.Train(part, _family, recipe with { Passes = passes }, start, new ProgressRange(0, 0));
        var leftOut = trainings.Score(trained.Last, part.Validation!);
        if (trained.Reason == StopReason.TimeLimit
            || WildLabels.AreExplained(leftOut, row => wild.Holds(Scaling.Label.ToLabel(leftOut.Labels[row]))))
            return passes;

        var (kept, count) = wild.SetAside(_problem.Training, _family, keepsUnits: _problem.IsWarmStart, _suspects);
        _wildShare = leftOut.Total(count) / _run.Data.TotalRows;
        _problem = _problem.With(rows => (rows with { Scaling = kept.Scaling }).Weighted()) with { Training = kept };
        _run.Warn(WildLabels.Warning(
            (long)leftOut.Total(count), _run.Data.TotalRows, _options.LabelColumnName, wild.Cutoff, "the median"));
        return passes;
    }

    private void ListSuspects<TVector>(
        Trainings<TVector> trainings, Candidate model, ScaledExamples rows, FlippedLabels noise, Func<int, bool> isJudged)
        where TVector : class => trainings.Scan(model, rows.Everything(), (row, scores) =>
        {
            using var borrowed = _run.Data.Rows.Borrow(row);
            if (!isJudged(row))
                _suspects.Judge(row, (int)borrowed.Row.Label, scores, noise);
        });

    /// <summary>A given step may have ruined the network after its trial, which its own rows then show.</summary>
    private void WarnIfPoor<TVector>(NetworkResult result, Trainings<TVector> trainings, double[] nullScores, bool isPoor)
        where TVector : class
    {
        var last = result.Members[^1];
        bool HasLearnt()
        {
            var own = trainings.Score(last.Model, last.Problem.Training);
            return own.Losses(_family).Mean < (1 - Search.Negligible) * own.Rescaled(slope: 0, nullScores).Losses(_family).Mean;
        }

        if (_options.StepSize is { } step && (isPoor || (result.Family.IsLikelihood && !HasLearnt())))
            _run.Warn(CollapseCheck.Explain(step, _run, last.Model.Objective));
        else if (isPoor)
            _run.Warn(Verdict.NoBetterThanConstant);
    }

    private TrainingReport Report<TVector>(NetworkResult result, Trainings<TVector> trainings)
        where TVector : class
    {
        double[] nullScores = _family.NullScores(_problem.Training.ClassShares);
        var (loss, beatsConstant) = result.LeftOut is { } rows
            ? Verdict.Judge(rows, _family.Judge, trainings.ResidualScale, nullScores)
            : (0, true);
        if (result.Reason != StopReason.TimeLimit)
            WarnIfPoor(result, trainings, nullScores, isPoor: !beatsConstant && !result.Family.BlamesLabels);
        var mistakes = _family.IsAutomatic ? result.Noise?.Family.Mistakes : null;
        bool isEstimated = _family.IsAutomatic && _options is { Recipe: not NetworkRecipe.Paper, HasModule: false };
        return _suspects.AddTo(new TrainingReport(), _run.Data) with
        {
            StopReason = result.Reason,
            Objective = result.Members[0].Model.Objective,
            LeftOutLoss = result.LeftOut is null ? null : loss * Scaling.Label.LossUnit,
            Passes = trainings.Passes,
            Schedule = result.Recipe.Schedule,
            WeightDecay = result.Recipe.WeightDecay,
            Loss = result.Family.Name,
            ResidualScale = _family.HasScale ? (double)trainings.ResidualScale * Scaling.OutputScale : null,
            LabelNoise = isEstimated ? mistakes?.Rate ?? _wildShare : null,
            LabelMistakes = Suspects.Describe(mistakes),
        };
    }
}
