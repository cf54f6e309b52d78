using System.Diagnostics;
using System.Security.Cryptography;
using System.Text;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Engines;
using Microsoft.ML.Snvrg.Interop;
using Microsoft.ML.Snvrg.Runs;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Trainers;

/// <summary>What every trainer does around its solver: check the input, agree with the other ranks, read the rows, and report.</summary>
internal sealed class TrainerCore(Context context, LearningTask task, SnvrgOptions options)
{
    public Context Context => context;

    public SchemaShape GetOutputSchema(SchemaShape inputSchema) => InputColumns.OutputSchema(inputSchema, task, options);

    /// <summary>Runs one <c>Fit</c>.</summary>
    /// <param name="input">The training rows.</param>
    /// <param name="validation">Held-out rows, or null for those of the options.</param>
    /// <param name="prepare">Refuses what the model cannot take, before any row is read, and returns the solver. It gets the Torch package if that engine is to run.</param>
    public TModel Fit<TModel>(IDataView input, IDataView? validation, Func<InputColumns, ITorchPackage?, Job<TModel>> prepare)
    {
        ArgumentNullException.ThrowIfNull(input);
        var clock = Stopwatch.StartNew();
        using var cluster = options.Cluster?.Join(Poll) ?? SingleProcess.Instance;
        using var team = new WorkerTeam(options.NumberOfThreads ?? Environment.ProcessorCount);
        using var channel = context.Host.Start("Training");
        var workspace = new Workspace(team, cluster, Poll, options.MemoryBudgetInBytes ?? GC.GetGCMemoryInfo().TotalAvailableMemoryBytes / 2);
        void Warn(string message) => Context.Warn(channel, message);
        try
        {
            Poll();
            validation ??= options.ValidationSet;
            var columns = InputColumns.Bind(input.Schema, task, options);
            var validationColumns = validation is null ? null : BindValidation(validation.Schema, columns);
            var torch = ChooseTorch(Warn);
            var job = prepare(columns, torch);
            string Settings() => RunIdentity.Settings(options, [.. Facts(columns, cluster, validation is not null), .. job.Facts]);
            ulong seed = cluster.Size > 1 ? Agree(cluster, Settings(), onTorch: torch is not null) : context.Seed;

            using var data = new DataViewReader(columns, "training", workspace).Read(input, workspace.ResidentBytes, context.TemporaryFolder, Warn);
            using var heldOut = validation is null
                ? null
                : new DataViewReader(validationColumns!, "validation", workspace).Read(validation, workspace.SampleBytes, context.TemporaryFolder, Warn);
            if (data.OnlyClass is not null)
                Warn($"Only one class occurs in the label column '{columns.Label.Name}', so the model predicts it for every row.");

            var run = new TrainingRun(options, workspace, seed, clock)
            {
                Data = data,
                Validation = heldOut,
                DescribeSettings = Settings,
                Inform = message => Context.Inform(channel, message),
                Warn = Warn,
            };
            var (model, report) = job.Solve(run);
            Poll();
            Complete(run, report with { Engine = torch is null ? Engine.Cpu : Engine.Torch, Elapsed = clock.Elapsed });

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

    private static IEnumerable<(string Name, string Value)> Facts(InputColumns columns, ICluster cluster, bool validated)
    {
        yield return ("the number of features", Invariant($"{columns.Width}"));
        yield return ("the number of classes", Invariant($"{columns.Classes}"));
        yield return ("the number of ranks", Invariant($"{cluster.Size}"));
        yield return ("the validation set", validated ? "given" : "absent");
        if (columns.ClassNames() is { } names)
            yield return ("the order of the label's key values", Digest(names));
        if (columns.SlotNames() is { } slots)
            yield return ("the order of the feature slots", Digest(slots));
    }

    private static string Digest(string[] names) =>
        string.Join(", ", names.Take(5)) + (names.Length > 5 ? $", … (hash {Convert.ToHexString(SHA256.HashData(Encoding.UTF8.GetBytes(string.Join('\0', names))), 0, 8)})" : "");

    private void Poll()
    {
        options.CancellationToken.ThrowIfCancellationRequested();
        context.ThrowIfCancelled();
    }

    private ITorchPackage? ChooseTorch(Action<string> warn)
    {
        string? neededBy = options switch
        {
            { Engine: Engine.Cpu } => null,
            { Engine: Engine.Torch } => "Engine.Torch",
            { HasModule: true } => "A TorchSharp module",
            _ => context.Device.GpuDeviceId is null ? null : "Training with MLContext.GpuDeviceId set (unless Engine is Cpu)",
        };
        var torch = neededBy is null ? null : TorchPackage.Load(neededBy);
        torch?.Check(context.Device, warn);
        return torch;
    }

    private InputColumns BindValidation(DataViewSchema schema, InputColumns training)
    {
        // Held-out rows often carry no weights, and then count equally.
        var names = SnvrgOptions.Snapshot(options);
        if (training.Weight is { } weight && schema.GetColumnOrNull(weight.Name) is null)
            names.ExampleWeightColumnName = null;

        InputColumns columns;
        try
        {
            columns = InputColumns.Bind(schema, task, names);
        }
        catch (ArgumentOutOfRangeException error)
        {
            throw new ArgumentException($"The validation set must have been through the same transforms as the training set. {error.Message}", error);
        }

        const string Remedy = "Transform both with the same fitted pipeline.";
        if (columns.Width != training.Width)
            throw new ArgumentException($"The column '{columns.Features.Name}' has {columns.Width} slots in the validation set and {training.Width} in the training set. {Remedy}");
        if (columns.Classes != training.Classes || (columns.ClassNames() is { } ours && training.ClassNames() is { } theirs && !ours.SequenceEqual(theirs)))
            throw new ArgumentException($"The key values of '{columns.Label.Name}' differ between the validation set and the training set. {Remedy}");
        return columns;
    }

    /// <summary>Checks that every rank is about to solve the same problem, and returns rank 0's seed.</summary>
    private ulong Agree(ICluster cluster, string settings, bool onTorch)
    {
        byte[][] ranks = cluster.Exchange([.. BitConverter.GetBytes(context.Seed), options.CheckpointPath is null ? (byte)0 : (byte)1, onTorch ? (byte)1 : (byte)0, .. Encoding.UTF8.GetBytes(settings)]);
        const int Checkpointed = sizeof(ulong), OnTorch = Checkpointed + 1;
        string SettingsOf(int rank) => Encoding.UTF8.GetString(ranks[rank].AsSpan(OnTorch + 1));
        for (int rank = 1; rank < ranks.Length; rank++)
        {
            if (RunIdentity.FirstDifference(SettingsOf(0), SettingsOf(rank)) is var (name, first, other))
                throw new InvalidOperationException($"The ranks disagree on {name}: {first} on rank 0, but {other} on rank {rank}. Give all ranks the same options, and transforms that were fitted on the same data.");
            if (ranks[rank][Checkpointed] != ranks[0][Checkpointed])
                throw new InvalidOperationException($"Ranks 0 and {rank} disagree on {nameof(options.CheckpointPath)}. Set it on all ranks or on none.");
            if (ranks[rank][OnTorch] != ranks[0][OnTorch])
                throw new InvalidOperationException($"Ranks 0 and {rank} disagree on the {nameof(options.Engine)}, and engines do not round alike. Use the same one on all ranks.");
        }

        return BitConverter.ToUInt64(ranks[0]);
    }

    private void Complete(TrainingRun run, TrainingReport report)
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
        run.Inform(Invariant($"Training ended ({report.StopReason}) after {report.Passes:F1} passes over {report.RowsUsed} rows on the {report.Engine} engine."));
        options.OnCompleted?.Invoke(report);
    }
}
