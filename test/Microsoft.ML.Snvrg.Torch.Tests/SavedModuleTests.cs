using System.Security.Cryptography;
using CsCheck;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Torch.Modules;
using Microsoft.ML.Snvrg.Torch.Tests.Support;

namespace Microsoft.ML.Snvrg.Torch.Tests;

public class SavedModuleTests
{
    private const string Here = ", Microsoft.ML.Snvrg.Torch.Tests";
    private const string Nested = "Microsoft.ML.Snvrg.Torch.Tests.SavedModuleTests+";
    private const int Checksum = SHA256.HashSizeInBytes;

    private static bool s_sprung;

    private readonly SavedModule _saved;

    public SavedModuleTests()
    {
        using var scope = NewDisposeScope();
        using var module = new NormalizedMlp().Create(3, 2);
        _saved = new SavedModule(TorchModule.From<NormalizedMlp>().Factory, 3, 2, ModuleState.Write(module, 3, 2));
    }

    [Fact]
    public void A_saved_model_loads_with_the_same_scores()
    {
        var ml = new MLContext(1);
        var (model, data) = Fits.Fit(ml, "module", Fits.Data());
        using var file = new MemoryStream();
        ml.Model.Save(model, data.Schema, file);
        Assert.Equal((model, data).Scores(), (new MLContext().Model.Load(file, out _), data).Scores());
    }

    [Fact]
    public void The_model_saved_by_the_first_release_still_gives_its_scores()
    {
        var ml = new MLContext();
        var model = ml.Model.Load(Path.Combine(AppContext.BaseDirectory, "Fixtures", "module-v1.zip"), out _);
        Rig.AssertClose(
            [0.8768537f, 0.12147906f, 0.0016671789f, 0.98383695f, 0.016142542f, 2.0488373E-05f],
            (model, Fits.Data().Take(2).ToMulticlass(ml)).Scores(),
            1e-5);
    }

    [Fact]
    public void One_model_scores_from_many_threads()
    {
        var fitted = Fits.Fit(new MLContext(1), "module", Fits.Data(rows: 100));
        float[][] scores = new float[6][];
        Parallel.For(0, scores.Length, thread => scores[thread] = fitted.Scores());
        Assert.All(scores, actual => Assert.Equal(fitted.Scores(), actual));
    }

    [Fact]
    public void Every_truncation_and_every_changed_byte_is_refused()
    {
        for (int i = 0; i < _saved.State.Length; i++)
        {
            byte[] changed = _saved.State.ToArray();
            changed[i] ^= (byte)(1 << (i % 8));
            Assert.Throws<InvalidDataException>(() => Rig.Engines.Scorer(_saved with { State = changed }));
            Assert.Throws<InvalidDataException>(() => Rig.Engines.Scorer(_saved with { State = _saved.State[..i] }));
        }
    }

    [Fact]
    public void Damage_under_a_good_checksum_loads_or_is_refused_without_a_large_allocation()
    {
        int length = _saved.State.Length - Checksum, refused = 0;
        var word = Gen.OneOf(Gen.Int, Gen.Int[-2, 70], Gen.Const(int.MaxValue));
        Gen.Select(Gen.Int[0, length - 4], word, Gen.OneOf(Gen.Const(length), Gen.Int[0, length])).Sample(
            (position, value, kept) =>
            {
                byte[] body = _saved.State[..length].ToArray();
                BitConverter.TryWriteBytes(body.AsSpan(position), value);
                long before = GC.GetAllocatedBytesForCurrentThread();
                var error = Record.Exception(() => Rig.Engines.Scorer(Sealed(body[..kept])));
                Assert.True(error is null or InvalidDataException, error?.ToString());
                Assert.InRange(GC.GetAllocatedBytesForCurrentThread() - before, 0, 1 << 22);
                refused += error is null ? 0 : 1;
            },
            seed: "0N0XIzNsQ0O2",
            iter: 600,
            threads: 1);
        Assert.InRange(refused, 200, 599);
    }

    [Fact]
    public void A_newer_format_is_named_as_such()
    {
        byte[] body = _saved.State[..^Checksum].ToArray();
        body[4] = 2;
        Assert.Contains("format version 2", Refusal(Sealed(body)));
    }

    [Fact]
    public void Sizes_that_the_state_does_not_bear_out_never_reach_the_factory() =>
        Assert.Contains(
            "another number of features",
            Refusal(Scripted.Saved(1 << 24, 2, (_, _) => throw new InvalidOperationException()) with { State = _saved.State }));

    [Fact]
    public void A_factory_that_has_changed_is_told_how()
    {
        var wider = Scripted.Saved(3, 2, (width, outputs) => new NormalizedMlp().Create(width + 1, outputs));
        Assert.Contains(
            "'0.weight' is Float32 [12, 3] in the state and Float32 [12, 4] in the module", Refusal(wider with { State = _saved.State }));
        Assert.Contains("the module has no '1.weight'", Refusal(_saved with { Factory = TorchModule.From<PlainMlp>().Factory }));
    }

    [Theory]
    [InlineData(Nested + "Trap" + Here, "is not an ITorchModuleFactory")]
    [InlineData(Nested + "Needy" + Here, "public parameterless constructor")]
    [InlineData(Nested + "Generic`1" + Here, "is not an ITorchModuleFactory")]
    [InlineData(Nested + "Generic`1[[" + Nested + "Trap" + Here + "]]" + Here, "not the name of a plain type")]
    [InlineData(Nested + "Trap[]" + Here, "not the name of a plain type")]
    [InlineData("System.Text.StringBuilder, System.Runtime", "is not an ITorchModuleFactory")]
    [InlineData("Microsoft.ML.Snvrg.ITorchModuleFactory, Microsoft.ML.Snvrg.Torch", "is not an ITorchModuleFactory")]
    [InlineData("Gone" + Here, "this program does not have")]
    [InlineData("Gone, Gone", "this program does not have")]
    [InlineData("Gone, ../Gone", "not the name of a plain type")]
    [InlineData("", "not the name of a plain type")]
    public void Loading_touches_no_type_that_is_not_a_factory(string name, string expected)
    {
        Assert.Contains(expected, Refusal(_saved with { Factory = name }));
        Assert.False(s_sprung);
    }

    [Fact]
    public void A_generic_factory_is_refused_before_training() => Assert.Throws<ArgumentException>(TorchModule.From<Generic<int>>);

    private static string Refusal(SavedModule saved) => Assert.Throws<InvalidDataException>(() => Rig.Engines.Scorer(saved)).Message;

    private SavedModule Sealed(byte[] body) => _saved with { State = (byte[])[.. body, .. SHA256.HashData(body)] };

    private sealed class Trap
    {
        static Trap() => s_sprung = true;
    }

    private sealed class Needy(int units) : ITorchModuleFactory
    {
        static Needy() => s_sprung = true;

        public nn.Module<Tensor, Tensor> Create(int inputWidth, int outputs) => nn.Linear(inputWidth, units);
    }

    private sealed class Generic<T> : ITorchModuleFactory
    {
        public Generic() => s_sprung = true;

        public nn.Module<Tensor, Tensor> Create(int inputWidth, int outputs) => nn.Linear(inputWidth, outputs);
    }
}
