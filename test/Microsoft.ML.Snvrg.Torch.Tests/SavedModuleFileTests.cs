using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Torch.Tests.Support;

namespace Microsoft.ML.Snvrg.Torch.Tests;

/// <summary>Files that earlier runs of a module saved open in this release.</summary>
public class SavedModuleFileTests
{
    private readonly MLContext _ml = new(1);

    // Made by arithmetic alone, so that a checkpoint's hash of them holds on any runtime. The 9999 has its column compressed, which needs
    // version 2.
    private IDataView Rows => _ml.Data.LoadFromEnumerable(
        Enumerable.Range(0, 200).Select(i =>
            new Row { Features = [i % 7, i * i % 11, i == 3 ? 9999 : i % 3], Label = (2 * (i % 7)) - (i * i % 11) > 2 }));

    [Fact]
    public void A_model_of_version_2_scores_as_it_did()
    {
        var model = _ml.Model.Load(Fixture("module-v2.zip"), out _);
        Rig.AssertClose(
            [-1.6219516f, -0.93073624f, -1.3288254f, -2.5380855f, 0.88546115f],
            [.. model.Transform(Rows).GetColumn<float>("Score").Take(5)],
            1e-5);
    }

    [Theory]
    [InlineData("module-v1.checkpoint")]
    [InlineData("module-v2.checkpoint")]
    public void A_checkpoint_is_resumed_by_the_call_that_wrote_it(string name)
    {
        using var file = new ScratchFile();
        File.Copy(Fixture(name), file.Path);
        var fresh = new List<EpochReport>();
        TrainingReport report = null;
        var options = new SnvrgNetworkBinaryTrainer.Options
        {
            Module = TorchModule.From<NormalizedMlp>(),
            NumberOfThreads = 1,
            CheckpointPath = file.Path,
            Progress = new OnEpoch(fresh.Add),
            OnCompleted = completed => report = completed,
        };

        var model = _ml.BinaryClassification.Trainers.SnvrgNetwork(options).Fit(Rows);

        // Both were saved within the first four reports. A run from scratch starts with a loss above 0.45.
        Assert.InRange(report.Epochs.Count - fresh.Count, 2, 4);
        Assert.InRange(fresh[0].Objective, 0, 0.42);

        // Batch normalisation's saved mean comes from the last few batches, so it shifts the scores by chance, and the accuracy with them.
        var metrics = _ml.BinaryClassification.Evaluate(model.Transform(Rows));
        Assert.InRange(metrics.AreaUnderRocCurve, 0.99, 1);
        Assert.InRange(metrics.LogLoss, 0, 0.35);
    }

    private static string Fixture(string name) => Path.Combine(AppContext.BaseDirectory, "Fixtures", name);

    private sealed class Row
    {
        [VectorType(3)]
        public float[] Features { get; set; }

        public bool Label { get; set; }
    }
}
