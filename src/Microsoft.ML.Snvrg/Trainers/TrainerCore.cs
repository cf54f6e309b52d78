using System.Diagnostics;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Engines;
using Microsoft.ML.Snvrg.Interop;
using Microsoft.ML.Snvrg.Runs;
using Microsoft.ML.Snvrg.Selection;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Trainers;

/// <summary>What every trainer does around its solver: check the input, agree with the other ranks, read the rows, and report.</summary>
internal sealed class TrainerCore(Context context, LearningTask task, SnvrgOptions options)
{
    /// <summary>Runs one <c>Fit</c>.</summary>
    /// <param name="input">The training rows.</param>
    /// <param name="validation">Held-out rows, or null for those of the options.</param>
    /// <param name="prepare">Makes the job, before any row is read. It gets the Torch package if that engine is to run.</param>
    public TModel Fit<TModel>(IDataView input, IDataView? validation, Func<InputColumns, ITorchPackage?, ICluster, IJob<TModel>> prepare)
    {
        ArgumentNullException.ThrowIfNull(input);
        var clock = Stopwatch.StartNew();
        using var cluster = options.Cluster?.Join(Poll) ?? SingleProcess.Instance;
        using var team = new WorkerTeam(options.NumberOfThreads ?? Environment.ProcessorCount);
        using var channel = context.Host.Start("Training");
        var workspace = new Workspace(
            team, cluster, Poll, options.MemoryBudgetInBytes ?? GC.GetGCMemoryInfo().TotalAvailableMemoryBytes / 2);
        var warnings = new WarningLog(message => Context.Warn(channel, message), print: options.PrintWarnings && cluster.Rank == 0);
        try
        {
            Poll();
            validation ??= options.ValidationSet;
            var columns = InputColumns.Bind(input.Schema, task, options);
            var validationColumns = validation is null ? null : columns.BindValidation(validation.Schema, options);
            var torch = EngineChoice.Choose(options, context.Device, warnings.Add);
            var engine = torch is null ? Engine.Cpu : Engine.Torch;
            var job = prepare(columns, torch, cluster);
            string Settings() => RunIdentity.Settings(options, [.. columns.Facts(), .. Facts(cluster, validation), .. job.Facts]);
            ulong seed = cluster.Size > 1
                ? new RankAgreement(context.Seed, options.CheckpointPath is not null, engine, Settings()).Reach(cluster)
                : context.Seed;

            using var data = new DataViewReader(columns, "training", job.TakesMissingValues, workspace).Read(
                input, workspace.ResidentBytes, context.TemporaryFolder, warnings.Add);
            using var heldOut = validation is null
                ? null
                : new DataViewReader(validationColumns!, "validation", job.TakesMissingValues, workspace).Read(
                    validation, workspace.SampleBytes, context.TemporaryFolder, warnings.Add);
            if (data.OnlyClass is not null)
                warnings.Add($"Only one class occurs in the label column '{columns.Label.Name}', so the model predicts it for every row.");
            if (ScoreBudget.Warning(data, workspace) is { } shortage)
                warnings.Add(shortage);

            var run = new TrainingRun(options, workspace, seed, clock)
            {
                Data = data,
                Validation = heldOut,
                TemporaryFolder = context.TemporaryFolder,
                OnGpu = EngineChoice.AnyRankHasGpu(torch, context.Device, cluster),
                DescribeSettings = Settings,
                Inform = message => Context.Inform(channel, message),
                Warn = warnings.Add,
            };
            var (model, report) = job.Solve(run);
            Poll();
            Complete(run, report with { Engine = engine, Elapsed = clock.Elapsed }, warnings);

            // The last checkpoint and the user's callback can fail on one rank alone, and then none may return.
            cluster.Max([0]);
            return model;
        }
        catch (Exception error)
        {
            cluster.Abandon(error);
            throw;
        }
    }

    private static (string Name, string Value)[] Facts(ICluster cluster, IDataView? validation) =>
        [("the number of ranks", Invariant($"{cluster.Size}")), ("the validation set", validation is null ? "absent" : "given")];

    private void Poll()
    {
        options.CancellationToken.ThrowIfCancellationRequested();
        context.ThrowIfCancelled();
    }

    private void Complete(TrainingRun run, TrainingReport report, WarningLog warnings)
    {
        report = report with
        {
            Epochs = [.. run.Epochs],
            RowsUsed = run.Data.TotalRows,
            RowsSkipped = run.Data.SkippedRows,
            SpilledToDisk = run.Data.Rows.IsSpilled,
        };
        if (report.StopReason == StopReason.TimeLimit)
            run.Warn(Invariant($"Training reached its time limit after {report.Passes:F1} passes, and returns the best model so far."));
        run.Inform(
            Invariant($"Training ended ({report.StopReason}) after {report.Passes:F1} passes over {report.RowsUsed} rows on the ")
            + Invariant($"{report.Engine} engine."));
        options.OnCompleted?.Invoke(report with { Warnings = warnings.All });
    }
}
