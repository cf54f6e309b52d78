using System.IO.Compression;
using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Tests.EveryTrainer;

namespace Microsoft.ML.Snvrg.Tests.Project;

/// <summary>
/// The fits behind Fixtures/saved-N.zip. For each, an archive has the model, its scores, and a checkpoint from partway. An archive
/// is never written again. A release that changes a format adds the next: see <see cref="SavedFileTests.Write_the_next_archive"/>.
/// </summary>
internal static class SavedFiles
{
    /// <summary>The reports in a saved checkpoint are at most this many.</summary>
    public const int ReportsBeforeBreak = 5;

    private const int Side = 8;

    /// <summary>The options by name. An entry must never change, since its checkpoints are accepted only by the same call.</summary>
    public static Dictionary<string, Func<SnvrgOptions>> Fits { get; } = new()
    {
        ["binary"] = () => new SnvrgBinaryTrainer.Options(),
        ["binary sigmoid"] = () => new SnvrgBinaryTrainer.Options { Loss = BinaryLoss.Sigmoid },
        ["binary logistic mcp"] = () => new SnvrgBinaryTrainer.Options { Loss = BinaryLoss.Logistic, Penalty = Penalty.Mcp },
        ["multiclass"] = () => new SnvrgMulticlassTrainer.Options(),
        ["regression"] = () => new SnvrgRegressionTrainer.Options(),
        ["regression tukey"] = () => new SnvrgRegressionTrainer.Options { Loss = RegressionLoss.Tukey },
        ["network binary"] = () => new SnvrgNetworkBinaryTrainer.Options { Network = Network.Mlp(8) },
        ["network regression"] = () => new SnvrgNetworkRegressionTrainer.Options { Network = Network.Mlp(8) },
        ["network images"] = () => new SnvrgNetworkTrainer.Options
        {
            Network = Network.Input(1, Side, Side).Convolution(4, 3, padding: 1).Relu().MaxPool(2).Convolution(4, 2).Tanh().AveragePool(2)
                .Dropout(0.1f).Dense(8).Relu(),
        },

        // Since archive 2.
        ["network regression tukey"] = () =>
            new SnvrgNetworkRegressionTrainer.Options { Network = Network.Mlp(8), Loss = RegressionLoss.Tukey },
        ["network residual"] = () => new SnvrgNetworkTrainer.Options
        {
            Network = Network.Input(1, Side, Side).Convolution(4, 3).Convolution(4, 3, padding: 1).GroupNorm(2).Gelu().Residual(3)
                .GlobalAveragePool(),
            StepRule = StepRule.Muon,
            Augmentation = Augmentation.ShiftsAndFlips,
        },

        // Since archive 3.
        ["network table"] = () => new SnvrgNetworkTrainer.Options(),
        ["network regression quantile"] = () =>
            new SnvrgNetworkRegressionTrainer.Options { Network = Network.Mlp(8), Loss = RegressionLoss.Quantile },
        ["network regression poisson"] = () => new SnvrgNetworkRegressionTrainer.Options { Network = Network.Mlp(8), TweediePower = 1 },
    };

    /// <summary>
    /// Made by whole-number arithmetic, so that a checkpoint's hash of them holds on any runtime. One label in ten is wrong.
    /// </summary>
    public static Examples RowsFor(string name)
    {
        var task = name.Contains("binary", StringComparison.Ordinal) ? LearningTask.Binary
            : name.Contains("regression", StringComparison.Ordinal) ? LearningTask.Regression : LearningTask.Multiclass;
        int width = name is "network images" or "network residual" ? Side * Side : 5;
        float[][] features = [.. Enumerable.Range(0, 240).Select(i =>
            Enumerable.Range(0, width).Select(j => (i % 9) - 4f + (((((i * 31) + (j * 17)) * (i + j + 3) % 23) - 11) / 8f)).ToArray())];
        float[] labels = [.. features.Select((row, i) => Examples.LabelOf(task, (row[0] + row[1]) * (i % 10 == 3 ? -0.5f : 0.5f)))];
        return new Examples(task, features, name.EndsWith("poisson", StringComparison.Ordinal) ? [.. labels.Select(Math.Abs)] : labels);
    }

    public static Run<ITransformer> Fit(string name, string checkpointPath = null, Watcher watcher = null)
    {
        var options = Fits[name]();
        options.NumberOfThreads = 1;
        options.CheckpointPath = checkpointPath;
        options.CheckpointIntervalInSeconds = watcher is null ? 30 : 0;
        options.Progress = watcher;
        return Run.Watch(options, ml => Subject.Trainer(ml, options).Fit(RowsFor(name).View()));
    }

    public static void Write(string archivePath)
    {
        using var archive = ZipFile.Open(archivePath, ZipArchiveMode.Create);
        foreach (string name in Fits.Keys)
        {
            using var file = new ScratchFile();
            var model = Fit(name).Model;
            new MLContext().Model.Save(model, RowsFor(name).View().Schema, file.Path);
            archive.CreateEntryFromFile(file.Path, $"{name}.model");
            using (var scores = archive.CreateEntry($"{name}.scores").Open())
                scores.Write(MemoryMarshal.AsBytes<float>(RowsFor(name).Scores(model)));

            File.Delete(file.Path);
            int reports = 0;
            Assert.Throws<TimeoutException>(() => Fit(
                name, file.Path, new Watcher(_ => reports = reports == ReportsBeforeBreak ? throw new TimeoutException() : reports + 1)));
            archive.CreateEntryFromFile(file.Path, $"{name}.checkpoint");
        }
    }
}
