using System.Buffers.Binary;
using System.Security.Cryptography;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Networks.Model;
using static Microsoft.ML.Snvrg.Tests.Networks.NetworkModelTests;

namespace Microsoft.ML.Snvrg.Tests.Networks;

public class NetworkFormatTests
{
    // Made from the table in docs/formats.md, without the writer: 10 + 2·(2·relu(3·(a − 1)/2 − (b − 2)/4 + 0.5) − 1).
    private const string VersionOne =
        "534E5652474E4554010000005300000002000000020000000100000017000000496E70757428292044656E7365283129" +
        "2052656C75282900002041000000400000803F000000400000003F0000803E00004040000080BF0000003F0000004000" +
        "0080BF9253088A5AA2E0E0AE7D5291C7C745C851B054D48F064C6B711DBAB58D99F550";

    // The same with its first input compressed, so that (a − 1)/2 becomes asinh((a − 1)/2).
    private const string VersionTwo =
        "534E5652474E4554020000005B00000002000000020000000100000017000000496E70757428292044656E7365283129" +
        "2052656C75282900002041000000400000803F000000400000003F0000803E010000000000000000004040000080BF00" +
        "00003F00000040000080BF9206540F28FDA002696CC1695CC1DC2379DF43B2B7FFC5CC6B84F3CFF87DBF1F";

    // Made in the same way: Input(1,1,4) Convolution(1,(1,2),(1,1),(0,1)) MaxPool((1,3),(1,2)), which reads (x − 1)/2. The kernel
    // is (2, −1) with a bias of 0.5, and the score 10 + 2·(a − 3b + 0.25).
    private const string VersionThree =
        "534E5652474E4554030000009600000002000000040000000100000042000000496E70757428312C312C342920436F6E" +
        "766F6C7574696F6E28312C28312C32292C28312C31292C28302C312929204D6178506F6F6C2828312C33292C28312C32" +
        "292900002041000000400000803F0000803F0000803F0000803F0000003F0000003F0000003F0000003F000000000000" +
        "0040000080BF0000003F0000803F000040C00000803EB9AA59D6F73F45811A30ECAC2647ABCA81BDA15BC838DD9EC575" +
        "31B0CA6C2055";

    private static readonly byte[] Saved = NetworkFormat.ToBytes(ModelFor(new RandomProblem(
        1, rows: 0, Network.Input(1, 6, 6).Convolution(2, 3, 1, 1).Relu().MaxPool(2).AveragePool(2, 1).Dropout(0.5f).Dense(3).Tanh())));

    [Fact]
    public void Version_one_is_frozen()
    {
        var model = NetworkFormat.FromBytes(Convert.FromHexString(VersionOne));

        Assert.Equal([18], Score(new CompiledModel(model).CreateScorer(), model, [3, 6]));
        Assert.Equal(VersionOne, Convert.ToHexString(NetworkFormat.ToBytes(model)));
    }

    [Fact]
    public void Version_two_is_frozen()
    {
        var model = NetworkFormat.FromBytes(Convert.FromHexString(VersionTwo));

        Assert.Equal(6 + (12 * Math.Asinh(50)), Score(new CompiledModel(model).CreateScorer(), model, [101, 6])[0], 1e-4);
        Assert.Equal(VersionTwo, Convert.ToHexString(NetworkFormat.ToBytes(model)));
    }

    [Fact]
    public void Version_three_is_frozen()
    {
        var model = NetworkFormat.FromBytes(Convert.FromHexString(VersionThree));

        // The convolution gives −0.5, −1.5, 6.5, −1.5 and 12.5.
        Assert.Equal([10 + (2 * (6.5f - (3 * 12.5f) + 0.25f))], Score(new CompiledModel(model).CreateScorer(), model, [3, 9, 5, 13]));
        Assert.Equal(VersionThree, Convert.ToHexString(NetworkFormat.ToBytes(model)));
    }

    [Theory]
    [InlineData("Input(1,1,9) Convolution(2,(3,3),(1,1),(1,1))", false, 1)]
    [InlineData("Input(1,1,9) Convolution(2,(3,3),(1,1),(1,1))", true, 2)]
    [InlineData("Input(1,1,9) Convolution(2,(3,3),(1,1),(1,0))", false, 3)]
    [InlineData("Input(1,1,9) AveragePool((1,1),(1,2)) Gelu()", true, 3)]
    public void A_model_is_written_in_the_earliest_version_that_can_hold_it(string definition, bool compresses, int version)
    {
        var architecture = new Architecture(new Network(definition), inputWidth: 9, outputs: 1);
        var scaling = Scaling.None(9) with { CompressedInputs = compresses ? [4] : [] };
        byte[] file = NetworkFormat.ToBytes(new NetworkModel(Data.LearningTask.Binary, architecture, architecture.Initialize(1), scaling));

        Assert.Equal(version, BinaryPrimitives.ReadInt32LittleEndian(file.AsSpan(8)));
        Assert.Equal(scaling.CompressedInputs, NetworkFormat.FromBytes(file).Scaling.CompressedInputs);
    }

    [Fact]
    public void Models_come_back_with_the_same_scores()
    {
        foreach (var problem in Enumerable.Range(0, 12).Select(seed => new RandomProblem(seed, rows: 1)))
        {
            var model = ModelFor(problem);
            var loaded = NetworkFormat.FromBytes(NetworkFormat.ToBytes(model));
            Assert.Equal((model.Task, model.Architecture.Network), (loaded.Task, loaded.Architecture.Network));
            Assert.Equal(
                Score(new CompiledModel(model).CreateScorer(), model, problem.Features[0]),
                Score(new CompiledModel(loaded).CreateScorer(), loaded, problem.Features[0]));
        }
    }

    [Fact]
    public void Every_truncation_and_every_changed_byte_is_refused()
    {
        for (int i = 0; i < Saved.Length; i++)
        {
            byte[] changed = [.. Saved];
            changed[i] ^= (byte)(1 << (i % 8));
            Assert.Throws<InvalidDataException>(() => NetworkFormat.FromBytes(changed));
            Assert.Matches("ends too soon|cut short", Refusal(Saved[..i]));
        }

        Assert.Contains("damaged", Refusal([.. Saved, 0]), StringComparison.Ordinal);
    }

    [Fact]
    public void A_newer_or_foreign_file_says_so()
    {
        Assert.Contains("format version 4", Refusal(WithInteger(8, 4)), StringComparison.Ordinal);
        Assert.Contains("not a saved SNVRG network", Refusal(new byte[100]), StringComparison.Ordinal);
    }

    [Fact]
    public void A_changed_file_with_a_good_checksum_loads_or_is_refused_in_little_memory()
    {
        var random = new Random(5);
        int[] integers = [0, -1, 1, 2, 255, 1 << 14, 1 << 24, 1 << 28, int.MaxValue, int.MinValue, 0x7FC00000];
        int definitionEnd = 32 + BinaryPrimitives.ReadInt32LittleEndian(Saved.AsSpan(28)), loaded = 0;
        for (int trial = 0; trial < 2000; trial++)
        {
            byte[] file = trial % 4 == 0 ? WithInteger(4 * random.Next(2, 8), integers[random.Next(integers.Length)]) : [.. Saved];
            for (int changes = trial % 4; changes > 0; changes--)
            {
                if (trial % 8 < 4)
                    file[random.Next(32, definitionEnd)] = "0123456789,() -e"u8[random.Next(16)];
                else
                    file[random.Next(file.Length)] = (byte)random.Next(256);
            }

            SHA256.HashData(file.AsSpan(..^32), file.AsSpan(^32));
            long before = GC.GetAllocatedBytesForCurrentThread();
            var error = Record.Exception(() =>
            {
                var model = NetworkFormat.FromBytes(file);
                Score(new CompiledModel(model).CreateScorer(), model, new float[model.Architecture.InputWidth]);
                loaded++;
            });

            Assert.True(error is null or InvalidDataException, error?.ToString());
            Assert.InRange(GC.GetAllocatedBytesForCurrentThread() - before, 0, 1 << 20);
        }

        Assert.InRange(loaded, 100, 1900);
    }

    private static string Refusal(byte[] file) => Assert.Throws<InvalidDataException>(() => NetworkFormat.FromBytes(file)).Message;

    private static byte[] WithInteger(int offset, int value)
    {
        byte[] file = [.. Saved];
        BinaryPrimitives.WriteInt32LittleEndian(file.AsSpan(offset), value);
        return file;
    }
}
