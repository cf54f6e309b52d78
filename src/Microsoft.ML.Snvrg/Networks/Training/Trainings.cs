using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Runs;
using Microsoft.ML.Snvrg.Selection;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>Makes a run's trainings one after another, and scores their models. Every method is collective.</summary>
/// <param name="createEngine">Makes an engine on some rows. One at a time is kept.</param>
/// <param name="options">The user's settings.</param>
/// <param name="run">The run's resources.</param>
/// <param name="checkpoint">Remembers the trainings.</param>
internal sealed class Trainings<TVector>(
    Func<IExamples, Workspace, INetworkEngine<TVector>> createEngine,
    SnvrgOptions options,
    TrainingRun run,
    NetworkCheckpoint checkpoint)
    : IDisposable
    where TVector : class
{
    private (ScaledExamples Rows, INetworkEngine<TVector> Engine)? _current;
    private int _count;

    /// <summary>Whether each engine is content with one thread.</summary>
    public bool RunsSideBySide { get; init; }

    public double Passes { get; private set; } = checkpoint.Origin?.Passes ?? 0;

    /// <summary>That of the last training, in the network's units.</summary>
    public float ResidualScale { get; private set; } = 1;

    public INetworkEngine<TVector> EngineOn(ScaledExamples rows)
    {
        if (!ReferenceEquals(_current?.Rows, rows))
        {
            Dispose();
            _current = (rows, createEngine(rows, run.Workspace));
        }

        return _current.Value.Engine;
    }

    /// <summary>
    /// Trains one model. A bounded loss gives up on the rows that it gets wrong, and from random weights that can be a whole class.
    /// So a robust loss spends the first half of its passes on a convex one, whose residuals also give it its scale.
    /// </summary>
    public Trained Train(NetworkProblem problem, Family family, Recipe recipe, Candidate start, ProgressRange progress)
    {
        EngineOn(problem.Training);
        if (family.IsLikelihood || family.Mistakes is not null)
            return Stage(problem, recipe, start, family, progress);

        int first = problem.IsWarmStart && !problem.HasNewOutputs ? 0 : recipe.Passes / 2;
        double share = (double)first / recipe.Passes;
        ResidualScale = 1;
        if (first > 0)
        {
            var convex = Stage(problem, recipe with { Passes = first }, start, family.Convex ?? family, progress.Part(0, share));
            if (convex.Reason == StopReason.TimeLimit)
                return convex;
            start = convex.Last;
        }

        if (family.HasScale && Score(start, problem.Training) is var rows)
            ResidualScale = (float)new WildLabels(rows, problem.Training.Scaling.Label, givenScale: null).ResidualScale(rows);
        return Stage(problem, recipe with { Passes = recipe.Passes - first }, start, family, progress.Part(share, 1));
    }

    /// <summary>
    /// Does some independent jobs, up to one that ends the run. They take a thread each unless something must see their epochs in order.
    /// The results are the same either way.
    /// </summary>
    public T[] SideBySide<T>(int count, Func<Trainings<TVector>, int, T> job, Func<T, bool> endsRun)
    {
        var results = new List<T>();
        bool isOrdered = options is not { CheckpointPath: null, Progress: null, TimeLimitInSeconds: null }
            || run.Workspace.Cluster.Size > 1;
        if (!RunsSideBySide || isOrdered || count == 1 || run.Workspace.Team.Size == 1)
        {
            while (results.Count < count && (results.Count == 0 || !endsRun(results[^1])))
                results.Add(job(this, results.Count));
            return [.. results];
        }

        var done = new (T Result, Trainings<TVector> Trainings, TrainingRun Run, List<string> Warnings)[count];
        run.Workspace.Team.For(count, (k, _) =>
        {
            int threads = Math.Max(1, run.Workspace.Team.Size / count);
            using var team = new WorkerTeam(threads, new CoreBudget(threads));
            var warnings = new List<string>();
            var beside = run.Beside(options, run.Workspace with { Team = team }, run.Data, warnings.Add);
            using var own = new Trainings<TVector>(createEngine, options, beside, new NetworkCheckpoint());
            done[k] = (job(own, k), own, beside, warnings);
        });
        foreach (var (result, own, beside, warnings) in done)
        {
            foreach (var report in beside.Epochs)
                run.Report(report with { Stage = _count + report.Stage, Passes = Passes + report.Passes });
            warnings.ForEach(run.Warn);
            (_count, Passes, ResidualScale) = (_count + own._count, Passes + own.Passes, own.ResidualScale);
            results.Add(result);
        }

        return [.. results];
    }

    public ScoredLabels Score(Candidate model, ScaledExamples rows)
    {
        var sample = rows.Sample(Math.Min(ScoreBudget.Rows(run.Data, run.Workspace), ScoredLabels.MaxScores / Simd.Pad(run.Data.Outputs)));
        var scored = sample.Labels();
        Scan(model, sample, (row, scores) => scores.CopyTo(scored.Scores.AsSpan(row * scored.Lanes)));
        return scored;
    }

    /// <summary>Hands out the scores of all these rows, on any thread.</summary>
    public void Scan(Candidate model, ScaledExamples rows, ScoreSink sink)
    {
        // An engine can score any rows that are scaled as its own are.
        var engine = ReferenceEquals(_current?.Rows.Scaling, rows.Scaling) ? _current!.Value.Engine : EngineOn(rows);
        var x = engine.NewVector();
        engine.Write(model.Parameters, x);
        engine.Buffers = [.. model.Buffers];
        engine.Validate(x, rows, run.Workspace.Poll, sink);
    }

    public void Dispose()
    {
        _current?.Engine.Dispose();
        _current = null;
    }

    private Trained Stage(NetworkProblem problem, Recipe recipe, Candidate start, Family loss, ProgressRange progress)
    {
        var stage = new RunStage(_count++, Passes, progress);
        string description = Invariant($"{loss.Name}{loss.Mistakes?.Rate}, {recipe.Passes} passes, decay {recipe.WeightDecay}, ")
            + Invariant($"scales {problem.Training.Scaling.InputScales.Sum()}, to {progress.To}");
        var trained = checkpoint.Next(description, () =>
        {
            var engine = EngineOn(problem.Training);
            engine.Loss = loss is { IsLikelihood: true, HasLogLink: false } ? null : loss.Loss(ResidualScale);
            engine.Buffers = [.. start.Buffers];
            return new NetworkSolver<TVector>(engine, problem, recipe, options, run, start.Parameters, checkpoint) { Stage = stage }
                .Solve();
        });
        Passes = trained.Passes;
        return trained;
    }
}
