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

    private static byte[] VersionOne => File.ReadAllBytes(Path.Combine(AppContext.BaseDirectory, "Linear", "Fixtures", "halfway-v1.checkpoint"));

    [Fact]
    public void A_version_1_checkpoint_resumes_from_where_it_was()
    {
        int reports = 0;

        var resumed = Resume(VersionOne, new Watcher(_ => reports++));

        Assert.InRange(reports, 1, resumed.Report.Epochs.Count - 3);
        Fits.Close(Rows.Scores(Options().Fit(Rows).Model), Rows.Scores(resumed.Model), 0.02);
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
            var error = Record.Exception(() => Assert.All(Resume(forged).Model.Parameters()[0], weight => Assert.True(double.IsFinite(weight))));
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

    private static SnvrgBinaryTrainer.Options Options() => new() { L2Regularization = 1e-3f, PenaltyStrength = 1e-3f, MaximumNumberOfPasses = 300, ValidationSet = Rows.View(), EarlyStoppingPatience = 99 };

    private static byte[] Mutated(Random random)
    {
        byte[] bytes = VersionOne;
        bytes[random.Next(bytes.Length - 32)] ^= (byte)random.Next(1, 256);
        return bytes;
    }

    private Run<ITransformer> Resume(byte[] checkpoint, Watcher watcher = null)
    {
        File.WriteAllBytes(_file.Path, checkpoint);
        var options = Options();
        (options.CheckpointPath, options.Progress) = (_file.Path, watcher);
        return options.Fit(Rows);
    }
}
