namespace Microsoft.ML.Snvrg.Tests.Clusters;

/// <summary>Something that goes wrong on the last rank, and must make every rank fail with the cause.</summary>
/// <param name="Cause">Words that every rank's error must hold.</param>
/// <param name="Options">Changes the culprit's options.</param>
/// <param name="Data">Changes the culprit's rows.</param>
internal sealed record Mishap(string Cause, Action<SnvrgOptions> Options = null, Func<Table, Table> Data = null)
{
    public static IReadOnlyDictionary<string, Mishap> All { get; } = new Dictionary<string, Mishap>
    {
        ["other options"] = new("disagree on L2Regularization", options => ((SnvrgLinearOptions)options).L2Regularization = 0.5f),
        ["other width"] = new("disagree on the number of features", Data: _ => Table.Dense(2, width: 13)),
        ["lone checkpoint"] = new("disagree on CheckpointPath", options =>
            options.CheckpointPath = Path.Combine(Path.GetTempPath(), Path.GetRandomFileName())),
        ["lone validation set"] = new("disagree on the validation set", options =>
            options.ValidationSet = Table.Dense(2, count: 10).ToView(new MLContext())),
        ["missing column"] = new("Absent", options => options.FeatureColumnName = "Absent") { NamesCulprit = true },
        ["negative weight"] = new("a weight must be finite and at least 0", Data: table =>
            table with { Rows = [.. table.Rows[..^1], table.Rows[^1] with { Weight = -1 }] })
        { NamesCulprit = true },
        ["error in an epoch"] = new("The log is full", options => options.Progress =
            new AfterEpoch(() => throw new IOException("The log is full.")))
        { NamesCulprit = true },
        ["error on all ranks"] = new("The log is full", options => options.Progress =
            new AfterEpoch(() => throw new IOException("The log is full.")))
        { IsEverywhere = true },
        ["error at the very end"] = new("The log is full", options => options.OnCompleted = _ => throw new IOException("The log is full."))
        {
            NamesCulprit = true,
        },
        ["cancelled at once"] = new("cancel", options => options.CancellationToken = new CancellationToken(canceled: true))
        {
            NamesCulprit = true,
        },
        ["cancelled in an epoch"] = new("cancel", options =>
        {
            var source = new CancellationTokenSource();
            (options.CancellationToken, options.Progress) = (source.Token, new AfterEpoch(source.Cancel));
        })
        { NamesCulprit = true },
    };

    /// <summary>Whether the others can learn of it only from the culprit.</summary>
    public bool NamesCulprit { get; init; }

    public bool IsEverywhere { get; init; }

    public Outcome Run(Cluster cluster) => Outcome.Catch(() =>
    {
        bool culprit = IsEverywhere || cluster.Rank == cluster.Size - 1;
        var scenario = new Scenario(() => culprit && Data is not null ? Data(Table.Dense(2)) : Table.Dense(2), () => Scenario.Logistic());
        return scenario.Run(cluster, Sharding.Even, options =>
        {
            options.ExampleWeightColumnName = "Weight";
            if (culprit)
                Options?.Invoke(options);
        });
    });

    public void AssertAllFailed(Outcome[] ranks)
    {
        Assert.All(ranks, rank => Assert.Contains(Cause, rank.Error, StringComparison.Ordinal));
        if (NamesCulprit)
            Assert.All(ranks[..^1], rank => Assert.Contains($"Rank {ranks.Length - 1} ", rank.Error, StringComparison.Ordinal));
    }
}
