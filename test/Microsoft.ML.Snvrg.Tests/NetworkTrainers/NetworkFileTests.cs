using System.IO.Compression;
using System.Security.Cryptography;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

/// <summary>The fixtures were written by earlier releases, and every later one must read them.</summary>
public class NetworkFileTests
{
    private static readonly ToyRow[] Train = Toy.Quadrants(64);
    private static readonly ToyRow[] Probes = Train[..2];

    // What the run of Options() scored when it was left unbroken. Other processors round differently.
    private static readonly float[] Pinned =
        [0.0023585486f, 0.016444985f, 0.04067594f, 0.9405205f, 0.7786105f, 0.07989895f, 0.13301033f, 0.008480181f];

    private static readonly ModuleModel Module = new(
        LearningTask.Multiclass, new SavedModule("A.B, C", 2, 3, new byte[] { 1, 2, 3 }), new Scaling([1, 2], [3, 4], 0, 1));

    [Fact]
    public void The_saved_model_gives_its_scores() =>
        Assert.Equal(Pinned, new Fitted(new MLContext().Model.Load(Fixture("model.zip"), out _), null).Scores(Probes), Within(1e-5));

    // Here and below, the expected scores are those that commit ef70e1d gives for the checkpoint's own weights.
    // A run with no time left still makes one epoch, which moves them a little.
    [Fact]
    public void The_saved_checkpoint_goes_on_from_its_weights()
    {
        using var file = new ScratchFile();
        File.Copy(Fixture("halfway.checkpoint"), file.Path);
        var hurried = Options(file.Path);
        hurried.TimeLimitInSeconds = 1e-9;

        float[] expected = [0.0039f, 0.0202f, 0.0536f, 0.9223f, 0.7165f, 0.1095f, 0.1613f, 0.0128f];
        Assert.Equal(expected, Toy.Fit(hurried, Train, seed: 77).Scores(Probes), Within(0.04));
        Assert.InRange(Toy.Fit(Options(file.Path), Train, seed: 78).Error(Train), 0, 0.1);
    }

    [Theory]
    [InlineData("sentinel-v1.checkpoint", new[] { 0.4241f, 0.0157f, -0.1685f, -0.0385f, -0.1559f, -0.2005f }, 0)]
    [InlineData("sentinel-v2.checkpoint", new[] { 0.4284f, 0.0926f, -0.0120f, -0.0426f, -0.0784f, -0.1262f }, 1)]
    public void A_default_run_goes_on_from_its_weights_under_the_scaling_that_it_began_with(string name, float[] expected, int compressed)
    {
        using var file = new ScratchFile();
        File.Copy(Fixture(name), file.Path);
        var rows = Toy.Quadrants(128);
        rows[5].Features[2] = 9999;
        SnvrgNetworkRegressionTrainer.Options Defaults(double? seconds) =>
            new() { Network = Network.Input().Dense(4).Tanh(), CheckpointPath = file.Path, TimeLimitInSeconds = seconds };

        // The first call saves the run again, in the latest version.
        var resumed = Toy.Fit(Defaults(1e-9), rows, seed: 77);
        var finished = Toy.Fit(Defaults(null), rows, seed: 78);

        Assert.Equal(expected, resumed.Scores(rows[..6]), Within(0.02));
        Assert.InRange(finished.Error(rows), 0, resumed.Error(rows));
        Assert.Equal(compressed, finished.Model.Scaling.CompressedInputs.Length);
    }

    [Fact]
    public void A_checkpoint_with_a_mutated_state_is_refused_or_still_gives_a_finite_model()
    {
        using var file = new ScratchFile();
        byte[] original = File.ReadAllBytes(Fixture("halfway.checkpoint"));
        int state = 16 + BitConverter.ToInt32(original, 12) + 4 + SHA256.HashSizeInBytes, refused = 0;
        var random = new Random(1);
        for (int trial = 0; trial < 150; trial++)
        {
            File.WriteAllBytes(file.Path, Mutate(original, state, random));
            var error = Record.Exception(() => Assert.All(Toy.Fit(Options(file.Path), Train).Model.BuiltIn.Parameters.ToArray(), value =>
                Assert.True(float.IsFinite(value))));
            Assert.True(error is null or InvalidDataException or InvalidOperationException, $"Trial {trial}: {error}");
            refused += error is null ? 0 : 1;
        }

        Assert.InRange(refused, 30, 149);
    }

    [Fact]
    public void A_module_model_survives_its_format()
    {
        var copy = ModuleModel.FromBytes(Module.ToBytes());
        Assert.Equal((LearningTask.Multiclass, "A.B, C", 2, 3), (copy.Task, copy.Module.Factory, copy.Module.Width, copy.Module.Outputs));
        Assert.Equal([1, 2, 3], copy.Module.State.ToArray());
        Assert.Equal(
            [1, 2, 3, 4, 0, 1],
            [.. copy.Scaling.InputOffsets, .. copy.Scaling.InputScales, copy.Scaling.OutputOffset, copy.Scaling.OutputScale]);
    }

    [Fact]
    public void A_module_model_keeps_its_compressed_inputs_in_version_two()
    {
        byte[] bytes = (Module with { Scaling = Module.Scaling with { CompressedInputs = [1] } }).ToBytes();
        Assert.Equal((1, 2), (Module.ToBytes()[8], bytes[8]));
        Assert.Equal([1], ModuleModel.FromBytes(bytes).Scaling.CompressedInputs);
    }

    [Fact]
    public void A_damaged_or_newer_module_model_is_refused()
    {
        byte[] bytes = Module.ToBytes();
        for (int i = 0; i < bytes.Length; i++)
        {
            Assert.Throws<InvalidDataException>(() => ModuleModel.FromBytes(bytes[..i]));
            Assert.Throws<InvalidDataException>(() => ModuleModel.FromBytes([.. bytes[..i], (byte)~bytes[i], .. bytes[(i + 1)..]]));
        }

        var random = new Random(2);
        for (int trial = 0; trial < 2000; trial++)
            Assert.True(Record.Exception(() => ModuleModel.FromBytes(Mutate(bytes, 12, random))) is null or InvalidDataException);

        bytes[8] = 4;
        Assert.Contains("version 4", Assert.Throws<InvalidDataException>(() => ModuleModel.FromBytes(bytes)).Message);
    }

    [Theory]
    [InlineData(0, "missing")]
    [InlineData(40, "ends too soon")]
    public void A_model_file_without_its_whole_network_is_refused(int bytesLeft, string expected)
    {
        using var file = new MemoryStream();
        file.Write(File.ReadAllBytes(Fixture("model.zip")));
        using (var zip = new ZipArchive(file, ZipArchiveMode.Update, leaveOpen: true))
        {
            var entry = zip.Entries.Single(entry => entry.Name == "Network.bin");
            using (var stream = entry.Open())
                stream.SetLength(bytesLeft);
            if (bytesLeft == 0)
                entry.Delete();
        }

        var error = Assert.ThrowsAny<Exception>(() => new MLContext().Model.Load(file, out _)).GetBaseException();
        Assert.Contains(expected, Assert.IsType<InvalidDataException>(error).Message);
    }

    private static SnvrgNetworkTrainer.Options Options(string checkpoint) => new()
    {
        Network = Network.Input().Dense(4).Tanh(),
        Schedule = Schedule.Geometric(16, 2),
        MaximumNumberOfPasses = 64,
        StepSize = 0.01f,
        Damping = 0.5f,
        WeightDecay = 0.1f,
        ValidationSet = new MLContext().View(Toy.Quadrants(16, seed: 2)),
        CheckpointPath = checkpoint,
    };

    private static string Fixture(string name) => Path.Combine(AppContext.BaseDirectory, "NetworkTrainers", "Fixtures", name);

    private static Func<float, float, bool> Within(double tolerance) => (expected, actual) => Math.Abs(expected - actual) <= tolerance;

    /// <summary>
    /// Cuts or overwrites a part of the file from <paramref name="first"/> on, and mends the checksum so that the reader goes further.
    /// </summary>
    private static byte[] Mutate(byte[] file, int first, Random random)
    {
        byte[] body = file[..^SHA256.HashSizeInBytes];
        int place = random.Next(first, body.Length - 4);
        int[] words = [-1, 0, int.MaxValue, int.MinValue, 0x7F000000, random.Next()];
        if (random.Next(5) == 0)
            body = body[..place];
        else
            BitConverter.TryWriteBytes(body.AsSpan(place), words[random.Next(words.Length)]);
        return [.. body, .. SHA256.HashData(body)];
    }
}
