using CsCheck;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Tests.Optimization;

namespace Microsoft.ML.Snvrg.Tests.Rows;

public class RowStoreTests
{
    [Fact]
    public void Rows_come_back_as_they_went_in_from_memory_and_from_disk() =>
        Gen.Select(Gen.Int[1, 700], Gen.Int[1, 600], Gen.Long[0, 1_000_000], Gen.Int).ForSeededCases(25, sample =>
        {
            var (width, count, resident, seed) = sample;
            var random = new Random(seed);
            float[][] rows = [.. Enumerable.Range(0, count).Select(_ => random.NextDouble() is var density
                ? Enumerable.Range(0, width).Select(_ => random.NextDouble() < density ? random.NextSingle() : 0).ToArray()
                : null)];
            using var store = new RowStore(width, resident);
            var packer = new RowPacker(store);
            for (int i = 0; i < count; i++)
                Assert.True(packer.TryAdd(label: i, weight: 2, rows[i], []));
            store.Seal();

            float[] read = new float[width];
            for (int i = 0; i < count; i++)
            {
                Assert.Equal((i, 2), store.Read(i, read));
                Assert.True(rows[i].AsSpan().SequenceEqual(read));
            }
        });

    [Theory]
    [InlineData(float.NaN)]
    [InlineData(float.NegativeInfinity)]
    public void A_value_that_is_not_finite_is_found_at_every_place_of_every_length(float bad)
    {
        for (int width = 1; width <= 140; width++)
        {
            using var store = new RowStore(width);
            var packer = new RowPacker(store);
            Assert.All(Enumerable.Range(0, width), place =>
                Assert.False(packer.TryAdd(0, 1, [.. Enumerable.Range(0, width).Select(j => j == place ? bad : j % 2)], [])));
        }
    }

    [Theory]
    [InlineData(2, 1)]
    [InlineData(1, 1)]
    [InlineData(-1, 1)]
    [InlineData(1, 100)]
    public void Sparse_indices_out_of_order_or_range_are_refused(int first, int second)
    {
        using var store = new RowStore(100);
        Assert.Throws<MalformedVectorException>(() => new RowPacker(store).TryAdd(0, 1, [1, 1], [first, second]));
    }

    [SkippableFact]
    public void A_full_disk_is_an_error_that_says_what_to_do()
    {
        Skip.IfNot(File.Exists("/dev/full"), "This system has no device that acts as a full disk.");
        using var file = new SpillFile(File.OpenHandle("/dev/full", FileMode.Open, FileAccess.Write, FileShare.ReadWrite), "scratch");

        string message = Assert.Throws<IOException>(() => file.Write(new byte[16], 0)).Message;

        Assert.All(["'scratch'", "TempFilePath", "MemoryBudgetInBytes"], words => Assert.Contains(words, message));
    }

    [Fact]
    public void A_team_runs_every_part_once_and_passes_on_a_failure()
    {
        using var team = new WorkerTeam(3);
        int[] runs = new int[17];
        for (int round = 0; round < 2000; round++)
            team.For(runs.Length, (part, _) => runs[part]++);

        Assert.All(runs, count => Assert.Equal(2000, count));
        Assert.Throws<TimeoutException>(() => team.For(8, (part, _) => runs[part] = part == 5 ? throw new TimeoutException() : 0));
    }
}
