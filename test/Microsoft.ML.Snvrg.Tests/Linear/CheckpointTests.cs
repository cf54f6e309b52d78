using System.Security.Cryptography;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Tests.Linear;

public sealed class CheckpointTests : IDisposable
{
    // Made by arithmetic alone, so that the fixture's hash of the rows holds on any runtime.
    private static readonly Examples Rows = new(
        LearningTask.Binary,
        [.. Enumerable.Range(0, 200).Select(i => new float[] { i % 7, i * i % 11, i % 3 })],
        [.. Enumerable.Range(0, 200).Select(i => (2 * (i % 7)) - (i * i % 11) + (i % 5) > 4 ? 1f : 0)]);

    private readonly ScratchFile _file = new();

    // One value stands far apart, so its column's scale is not the one that version 1 used.
    private static readonly Examples Numbers = new(
        LearningTask.Regression,
        [.. Enumerable.Range(0, 200).Select(i => new float[] { (i % 7) + 100, i == 3 ? 9999 : i * i % 11, i % 3 })],
        [.. Enumerable.Range(0, 200).Select(i => (2f * (i % 7)) - (i == 3 ? 9999 : i * i % 11) + (i % 5))]);

    private static byte[] VersionOne => Fixture("halfway-v1");

    [Theory]
    [InlineData(BinaryLoss.Auto, null)]
    [InlineData(BinaryLoss.Auto, 1e-5f)]
    [InlineData(BinaryLoss.Sigmoid, null)]
    [InlineData(BinaryLoss.Sigmoid, 1e-5f)]
    public void A_version_1_checkpoint_is_accepted_with_the_former_defaults_named_or_not(BinaryLoss loss, float? tolerance)
    {
        int reports = 0;
        var unbroken = Options();
        (unbroken.Loss, unbroken.GivenTolerance) = (loss, tolerance);

        var resumed = Resume(VersionOne, new Watcher(_ => reports++), loss, tolerance);

        Assert.InRange(reports, 1, resumed.Report.Epochs.Count - 3);
        Assert.Equal(1, resumed.Report.Objective / unbroken.Fit(Rows).Report.Objective, 3e-3);
        Assert.Contains(
            "Loss was the default, and is now Logistic",
            Assert.Throws<InvalidOperationException>(() => Resume(VersionOne, loss: BinaryLoss.Logistic)).Message);
    }

    [Theory]
    [InlineData("regression-v1", RegressionLoss.Huber)]
    [InlineData("regression-v1", RegressionLoss.Auto)]
    [InlineData("regression-v2", RegressionLoss.Auto)]
    public void A_saved_run_goes_on_from_its_weights(string name, RegressionLoss loss)
    {
        var reports = new List<EpochReport>();
        File.WriteAllBytes(_file.Path, Fixture(name));

        var run = new SnvrgRegressionTrainer.Options
        {
            Loss = loss,
            L2Regularization = 1e-3f,
            ResidualScale = 1,
            CheckpointPath = _file.Path,
            Progress = new Watcher(reports.Add)
        }.Fit(Numbers);

        Assert.True(run.Report.Epochs.Count > reports.Count);
        // The optima of the Huber and squared losses are 0.914 and 1.000, and a start from scratch is above 50.
        Assert.All(reports, report => Assert.InRange(report.Objective, 0.91, 1.01));
    }

    [Fact]
    public void A_run_that_was_saved_before_codes_were_filled_in_goes_on_from_its_weights()
    {
        var coded = new Examples(
            LearningTask.Regression,
            [.. Enumerable.Range(0, 200).Select(i => new float[] { (i % 7) + 100, i % 10 == 3 ? 9999 : i * i % 11, i % 3 })],
            [.. Enumerable.Range(0, 200).Select(i => (2f * (i % 7)) - (5 * (i * i % 11)) + (i % 4))]);
        var reports = new List<EpochReport>();
        File.WriteAllBytes(_file.Path, Fixture("codes-v2"));

        var run = new SnvrgRegressionTrainer.Options
        {
            L2Regularization = 1e-3f,
            CheckpointPath = _file.Path,
            Progress = new Watcher(reports.Add),
        }.Fit(coded);

        Assert.True(run.Report.Epochs.Count > reports.Count);
        Assert.Equal(1, reports[0].Objective / run.Report.Objective, 0.02);
        Assert.Equal(-5, run.Model.Parameters()[0][1], 0.1);
    }

    [Fact]
    public void A_saved_solution_of_another_subproblem_is_only_a_start()
    {
        // Under a small budget the hyperparameters come from a sample, and so may differ.
        static SnvrgBinaryTrainer.Options Budget(long? bytes, string path) =>
            new() { Loss = BinaryLoss.Logistic, Tolerance = 1e-5f, MemoryBudgetInBytes = bytes, CheckpointPath = path };
        var data = Enumerable.Range(0, 10).Select(seed => Examples.Draw(LearningTask.Binary, 4000, width: 400, noise: 3, seed))
            .First(rows => Budget(1, null).Fit(rows).Report.L2Regularization != Budget(null, null).Fit(rows).Report.L2Regularization);
        var first = Budget(1, _file.Path).Fit(data);
        var unbroken = Budget(null, null).Fit(data);

        var resumed = Budget(null, _file.Path).Fit(data);

        Assert.NotEqual(first.Report.L2Regularization, unbroken.Report.L2Regularization);
        Assert.Equal(unbroken.Report.L2Regularization, resumed.Report.L2Regularization);
        Assert.Equal(unbroken.Report.Objective, resumed.Report.Objective, 1e-6);
    }

    [Fact]
    public void A_newer_checkpoint_is_refused_as_such()
    {
        byte[] newer = VersionOne;
        newer[8] = 99;
        Assert.Contains("format version 99", Assert.Throws<InvalidDataException>(() => Resume(newer)).Message);
    }

    [Fact]
    public void Any_cut_or_damage_is_reported_and_the_file_left_alone()
    {
        var random = new Random(0);
        for (int trial = 0; trial < 100; trial++)
        {
            byte[] damaged = trial % 2 == 0 ? VersionOne[..random.Next(VersionOne.Length)] : Mutated(random);
            Assert.Contains(_file.Path, Assert.Throws<InvalidDataException>(() => Resume(damaged)).Message);
            Assert.Equal(damaged, File.ReadAllBytes(_file.Path));
        }
    }

    [Fact]
    public void Damage_behind_a_valid_checksum_is_refused_or_harmless()
    {
        var random = new Random(1);
        for (int trial = 0; trial < 400; trial++)
        {
            byte[] forged = Mutated(random);
            SHA256.HashData(forged.AsSpan(..^32), forged.AsSpan(^32));
            var error = Record.Exception(() =>
                Assert.All(Resume(forged).Model.Parameters()[0], weight => Assert.True(double.IsFinite(weight))));
            Assert.True(error is null or InvalidDataException or InvalidOperationException, error?.ToString());
        }
    }

    [Fact]
    public void A_path_that_cannot_be_written_fails_before_training()
    {
        var options = Options();
        (options.CheckpointPath, options.Progress) = (Path.GetDirectoryName(_file.Path), Watcher.FailAt(0));
        Assert.Contains("cannot be written", Assert.Throws<IOException>(() => options.Fit(Rows)).Message);
    }

    public void Dispose() => _file.Dispose();

    private static SnvrgBinaryTrainer.Options Options() => new()
    {
        L2Regularization = 1e-3f,
        PenaltyStrength = 1e-3f,
        MaximumNumberOfPasses = 300,
        ValidationSet = Rows.View(),
        EarlyStoppingPatience = 99,
    };

    private static byte[] Fixture(string name) =>
        File.ReadAllBytes(Path.Combine(AppContext.BaseDirectory, "Linear", "Fixtures", name + ".checkpoint"));

    private static byte[] Mutated(Random random)
    {
        byte[] bytes = VersionOne;
        bytes[random.Next(bytes.Length - 32)] ^= (byte)random.Next(1, 256);
        return bytes;
    }

    private Run<ITransformer> Resume(byte[] checkpoint, Watcher watcher = null, BinaryLoss loss = BinaryLoss.Auto, float? tolerance = null)
    {
        File.WriteAllBytes(_file.Path, checkpoint);
        var options = Options();
        (options.CheckpointPath, options.Progress, options.Loss, options.GivenTolerance) = (_file.Path, watcher, loss, tolerance);
        return options.Fit(Rows);
    }
}
