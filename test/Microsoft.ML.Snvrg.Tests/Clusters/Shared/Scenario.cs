using System.Collections.Concurrent;

namespace Microsoft.ML.Snvrg.Tests.Clusters;

/// <summary>A fit that ranks must do as one process would. The same ones run on threads and under mpirun.</summary>
/// <param name="Data">Makes all the rows.</param>
/// <param name="Options">Makes the options, whose type chooses the trainer.</param>
/// <param name="Closeness">How far the scores may be from a single process's, as a part of their spread.</param>
internal sealed record Scenario(Func<Table> Data, Func<SnvrgOptions> Options, double Closeness = 0.005)
{
    private static readonly Lazy<Table> Binary = new(() => Table.Dense(2)),
        Multiclass = new(() => Table.Dense(4)),
        Regression = new(() => Table.Dense(0)),
        Wide = new(() => Table.Wide());
    private static readonly ConcurrentDictionary<string, Outcome> Singles = [];

    public static IReadOnlyDictionary<string, Scenario> All { get; } = new Dictionary<string, Scenario>
    {
        ["logistic"] = new(() => Binary.Value, () => Logistic()),
        ["no tolerance"] = new(() => Binary.Value, () => Logistic(), 0.08) { IsPrecise = false },
        ["no tolerance, regression"] = new(
            () => Regression.Value, () => new SnvrgRegressionTrainer.Options { Loss = RegressionLoss.Huber }, 0.08)
        { IsPrecise = false },
        ["sigmoid"] = new(() => Binary.Value, () => new SnvrgBinaryTrainer.Options()),
        ["multiclass"] = new(() => Multiclass.Value, () => new SnvrgMulticlassTrainer.Options()),
        ["huber"] = new(() => Regression.Value, () => new SnvrgRegressionTrainer.Options { Loss = RegressionLoss.Huber }),
        ["tukey"] = new(() => Regression.Value, () => new SnvrgRegressionTrainer.Options { Loss = RegressionLoss.Tukey }),
        ["l1"] = new(() => Binary.Value, () => new SnvrgBinaryTrainer.Options { Loss = BinaryLoss.Logistic, Penalty = Penalty.L1 }),
        ["mcp"] = new(() => Regression.Value, () => new SnvrgRegressionTrainer.Options { Penalty = Penalty.Mcp }),
        ["path"] = new(() => Regression.Value, () => new SnvrgRegressionTrainer.Options { Penalty = Penalty.Scad }) { IsPath = true },
        ["wide"] = new(() => Wide.Value, () =>
            new SnvrgBinaryTrainer.Options { Loss = BinaryLoss.Logistic, Penalty = Penalty.None, L2Regularization = 0.01f }),
        ["balanced"] = new(() => Binary.Value, () =>
            new SnvrgBinaryTrainer.Options { Loss = BinaryLoss.Logistic, BalanceClasses = true, ExampleWeightColumnName = "Weight" }),
        ["validated"] = new(() => Binary.Value, () => Logistic(), 0.15) { IsValidated = true },
        ["one rank spills"] = new(() => Binary.Value, () => Logistic()) { LastRankSpills = true },
        ["gradient descent"] = new(() => Binary.Value, () => Logistic(new Schedule(Schedule.AllRows))),
        ["svrg"] = new(() => Binary.Value, () => Logistic(new Schedule(Schedule.AllRows, [12], [128]))),
        ["inner loop of one"] = new(() => Binary.Value, () => Logistic(new Schedule(Schedule.AllRows, [12, 1], [128, 8]))),
        ["outer loop of one"] = new(() => Binary.Value, () => Logistic(new Schedule(Schedule.AllRows, [1, 8], [128, 128]))),
        ["three levels"] = new(() => Binary.Value, () => Logistic(new Schedule(Schedule.AllRows, [3, 2, 3], [512, 128, 32]))),
    };

    /// <summary>Whether a linear fit is given a tolerance, so that it goes on past its statistical error.</summary>
    public bool IsPrecise { get; init; } = true;

    public bool IsPath { get; init; }

    public bool IsValidated { get; init; }

    public bool LastRankSpills { get; init; }

    /// <summary>Asserts that the ranks hold one model, and that it is a single process's or close to it.</summary>
    public static void AssertMatchesOneProcess(string name, Outcome[] ranks)
    {
        var scenario = All[name];
        Outcome together = Outcome.Shared(ranks), alone = Singles.GetOrAdd(name, _ => scenario.Run(cluster: null, Sharding.Even));
        string summary = $"{together.StopReason} after {together.Passes:F0} passes, and alone {alone.StopReason} after {alone.Passes:F0}; "
            + $"distance {together.DistanceFrom(alone):G2}";
        Assert.True(
            together.StopReason == StopReason.Converged || (scenario.IsValidated && together.StopReason == StopReason.EarlyStopping),
            summary);
        Assert.True(together.DistanceFrom(alone) <= scenario.Closeness, summary);
        Assert.Equal(1, together.Objective / alone.Objective, scenario.Closeness);
    }

    public static SnvrgBinaryTrainer.Options Logistic(Schedule schedule = null) =>
        new() { Loss = BinaryLoss.Logistic, Penalty = Penalty.None, Schedule = schedule };

    /// <summary>One rank's part, or with no cluster the whole.</summary>
    public Outcome Run(Cluster cluster, Sharding sharding, Action<SnvrgOptions> adjust = null)
    {
        // Each rank has a seed of its own, and the cluster must settle on one.
        var ml = new MLContext(seed: 1 + (cluster?.Rank ?? 0));
        var (table, options) = (Data(), Options());
        TrainingReport report = null;
        (options.Cluster, options.NumberOfThreads, options.OnCompleted) = (cluster, 1, completed => report = completed);
        if (IsPrecise && options is SnvrgLinearOptions linear)
            linear.Tolerance = 1e-5f;
        if (IsValidated)
            options.ValidationSet = Table.Dense(table.Classes, count: 1000, seed: 2).Shard(sharding, cluster).ToView(ml);
        bool spills = LastRankSpills && cluster is not null && cluster.Rank == cluster.Size - 1;
        if (spills)
            options.MemoryBudgetInBytes = 1;
        adjust?.Invoke(options);

        var model = Fit(ml, options, table.Shard(sharding, cluster).ToView(ml));
        Assert.Equal((spills, table.Rows.Length), (report.SpilledToDisk, report.RowsUsed));
        return Outcome.Of(model, report, (table with { Rows = table.Rows[..200] }).ToView(ml));
    }

    private ITransformer Fit(MLContext ml, SnvrgOptions options, IDataView rows) => options switch
    {
        SnvrgBinaryTrainer.Options binary => ml.BinaryClassification.Trainers.Snvrg(binary).Fit(rows),
        SnvrgMulticlassTrainer.Options multiclass => ml.MulticlassClassification.Trainers.Snvrg(multiclass).Fit(rows),
        SnvrgRegressionTrainer.Options path when IsPath => ml.Regression.Trainers.Snvrg(path).FitPath(rows, length: 4).Best.Model,
        SnvrgRegressionTrainer.Options regression => ml.Regression.Trainers.Snvrg(regression).Fit(rows),
        _ => ml.MulticlassClassification.Trainers.SnvrgNetwork((SnvrgNetworkTrainer.Options)options).Fit(rows),
    };
}
