using System.Diagnostics;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Runs;

/// <summary>One call of <c>Fit</c> as a solver sees it: the data, the clock, the reports and the checkpoint.</summary>
internal sealed class TrainingRun(SnvrgOptions options, Workspace workspace, ulong seed, Stopwatch clock)
{
    private readonly List<EpochReport> _epochs = [];
    private CheckpointFile? _checkpoint;
    private TimeSpan _lastCheckpoint;
    private TimeSpan _uncounted;

    public Workspace Workspace => workspace;

    public required TrainingSet Data { get; init; }

    public required TrainingSet? Validation { get; init; }

    public required string TemporaryFolder { get; init; }

    /// <summary>Whether any rank trains on a GPU, so that the default schedule should have few steps on large batches.</summary>
    public bool OnGpu { get; init; }

    /// <summary>Describes the settings for a checkpoint. It is not free, so it is called only if there is one.</summary>
    public required Func<string> DescribeSettings { get; init; }

    public required Action<string> Inform { get; init; }

    public required Action<string> Warn { get; init; }

    /// <summary>The source of all randomness, the same on every rank. <see cref="Resume"/> may change it.</summary>
    public ulong Seed { get; private set; } = seed;

    public IReadOnlyList<EpochReport> Epochs => _epochs;

    /// <summary>This rank's part of the rows.</summary>
    public double RowShare => (double)Data.Rows.Count / Data.TotalRows;

    /// <summary>
    /// Opens the checkpoint, if the options name one, and hands what it holds to <paramref name="restore"/>. Call it
    /// before the rows are rescaled and before <see cref="Seed"/> is used. Collective.
    /// </summary>
    /// <param name="start">The starting model's parameters, if there is one.</param>
    /// <param name="restore">Reads what was given to <see cref="Checkpoint"/>.</param>
    public bool Resume(ReadOnlySpan<float> start, Action<StateReader> restore)
    {
        if (options.CheckpointPath is null)
            return false;

        _checkpoint = new CheckpointFile(
            options.CheckpointPath, options, DescribeSettings(), RunIdentity.Data(Data, Validation, start, workspace), workspace, Warn);
        return _checkpoint.TryLoad(reader =>
        {
            Seed = reader.Read<ulong>();
            for (int count = reader.ReadCount(); count > 0; count--)
                _epochs.Add(ReadReport(reader));
            restore(reader);
            Inform(Invariant($"Resuming from '{options.CheckpointPath}' after {_epochs.LastOrDefault()?.Passes ?? 0:F1} passes."));
        });
    }

    /// <summary>A run on the same clock that keeps its reports and warnings to itself.</summary>
    public TrainingRun Beside(SnvrgOptions own, Workspace resources, TrainingSet data, Action<string>? warn = null) =>
        new(own, resources, Seed, clock)
        {
            Data = data,
            Validation = null,
            TemporaryFolder = TemporaryFolder,
            DescribeSettings = DescribeSettings,
            Inform = _ => { },
            Warn = warn ?? (_ => { }),
        };

    /// <summary>Whether the time is up, and whether a checkpoint is due (it always is when the time is up). Collective.</summary>
    public (bool TimeIsUp, bool CheckpointIsDue) CheckClock()
    {
        bool timeIsUp = clock.Elapsed.TotalSeconds >= options.TimeLimitInSeconds;
        bool due = (clock.Elapsed - _lastCheckpoint).TotalSeconds >= options.CheckpointIntervalInSeconds;
        Span<double> flags = [timeIsUp ? 1 : 0, due ? 1 : 0];
        workspace.Cluster.Max(flags);
        return (flags[0] > 0, _checkpoint is not null && flags[0] + flags[1] > 0);
    }

    /// <summary>Saves the seed, the reports and the solver's state, if the options name a checkpoint.</summary>
    public void Checkpoint(Action<StateWriter> write)
    {
        _checkpoint?.Save(writer =>
        {
            writer.Write(Seed);
            writer.Write(_epochs.Count);
            _epochs.ForEach(report => WriteReport(writer, report));
            write(writer);
        });
        _lastCheckpoint = clock.Elapsed;
    }

    /// <summary>Does work that the reports' times leave out: scoring the validation set.</summary>
    public T OffTheClock<T>(Func<T> work)
    {
        var before = clock.Elapsed;
        var result = work();
        _uncounted += clock.Elapsed - before;
        return result;
    }

    /// <summary>Stamps a report with the time, keeps it, and sends it to the log and to the user's progress.</summary>
    public void Report(EpochReport report)
    {
        double byClock = clock.Elapsed.TotalSeconds / (options.TimeLimitInSeconds ?? double.PositiveInfinity);
        double completion = Math.Max(Math.Max(report.Completion, byClock), _epochs.LastOrDefault()?.Completion ?? 0);
        report = report with { Elapsed = clock.Elapsed - _uncounted, Completion = Math.Min(1, completion) };
        _epochs.Add(report);
        Inform(
            Invariant($"Stage {report.Stage}, {report.Passes:F1} passes: objective {report.Objective:G8}")
            + (report.Stationarity is { } stationarity ? Invariant($", stationarity {stationarity:G2}") : "")
            + (report.ValidationLoss is { } loss ? Invariant($", validation loss {loss:G6}") : "")
            + (report.Undone ? " (the last epoch was undone)" : ""));
        options.Progress?.Report(report);
    }

    private static void WriteReport(StateWriter writer, EpochReport report)
    {
        writer.Write(report.Stage);
        writer.Write(report.Undone ? 1 : 0);
        writer.Write(report.Elapsed.Ticks);
        foreach (double? value in (ReadOnlySpan<double?>)
            [
                report.Passes, report.Objective, report.Stationarity, report.ValidationLoss, report.ValidationError, report.StepSize,
                report.Completion,
            ])
        {
            writer.Write(value ?? double.NaN);
        }
    }

    private static EpochReport ReadReport(StateReader reader)
    {
        static double? NullIfNaN(double value) => double.IsNaN(value) ? null : value;
        return new EpochReport
        {
            Stage = reader.Read<int>(),
            Undone = reader.Read<int>() != 0,
            Elapsed = TimeSpan.FromTicks(reader.Read<long>()),
            Passes = reader.Read<double>(),
            Objective = reader.Read<double>(),
            Stationarity = NullIfNaN(reader.Read<double>()),
            ValidationLoss = NullIfNaN(reader.Read<double>()),
            ValidationError = NullIfNaN(reader.Read<double>()),
            StepSize = reader.Read<double>(),
            Completion = reader.Read<double>(),
        };
    }
}
