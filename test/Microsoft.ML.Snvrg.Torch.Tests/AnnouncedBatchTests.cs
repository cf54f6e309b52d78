using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Rows;
using Microsoft.ML.Snvrg.Torch.Tests.Support;

namespace Microsoft.ML.Snvrg.Torch.Tests;

/// <summary>On a GPU, an epoch's row numbers are drawn ahead and uploaded together.</summary>
public class AnnouncedBatchTests
{
    private static readonly Schedule Small = new(40, [2, 3], [Schedule.AllRows, 7]);

    [Theory]
    [InlineData(false, false, 3)]
    [InlineData(false, true, 3)]
    [InlineData(true, false, 3)]
    [InlineData(true, false, 3000)]
    public void Drawing_ahead_changes_no_batch(bool shuffles, bool hasBaseGradient, int innerSteps)
    {
        var schedule = new Schedule(40, [2, innerSteps], [Schedule.AllRows, 7]);
        Recorder Run(bool ahead)
        {
            var recorder = new Recorder(ahead);
            var cluster = new ClusterOracle<object>(recorder, recorder, Rig.Workspace(), share: 1);
            var epoch = new Epoch<object>(shuffles ? new ShuffledOracle<object>(cluster, schedule, seed: 3) : cluster);
            for (ulong seed = 0; seed < 2; seed++)
                epoch.Run(new object(), schedule, cluster, seed, hasBaseGradient ? new object() : null);
            return recorder;
        }

        var ahead = Run(ahead: true);

        Assert.Equal(Run(ahead: false).Used, ahead.Used);
        Assert.Equal(2, ahead.Announcements.Count);
        Assert.Equal(ahead.Used.Take(ahead.Announcements[0].Length), ahead.Announcements[0]);

        // Only the start of a very long epoch is drawn ahead.
        Assert.Equal(innerSteps == 3, ahead.Announcements.Sum(batches => batches.Length) == ahead.Used.Count);
    }

    [SkippableTheory]
    [InlineData("cpu as gpu", false)]
    [InlineData("cpu as gpu", true)]
    [InlineData("lazy", false)]
    [InlineData("lazy", true)]
    [InlineData("cuda", false)]
    [InlineData("cuda", true)]
    public void Announced_batches_have_the_gradients_of_the_Cpu_engine(string device, bool sparse)
    {
        using var problem = new LinearCase("logistic", rows: 100, columns: sparse ? 301 : 13, sparse);
        using var ours = Rig.Engines.Linear(problem.Rows, problem.Layout, Rig.Workspace(), Rig.Device(device));
        using var twin = new CpuLinearEngine(problem.Rows, problem.Layout, Rig.Workspace());
        var regularizer = problem.DrawRegularizer("l1");
        ours.SetObjective(problem.Loss, regularizer);
        twin.SetObjective(problem.Loss, regularizer);
        float[] x = problem.DrawPoint();
        var batches = DrawAhead();

        Assert.True(ours.WantsBatchesAhead);
        ours.Announce(batches);

        Assert.All(batches, batch => Rig.AssertClose(twin.GradientAt(batch, x), ours.GradientAt(batch, x), 1e-5));
    }

    [Fact]
    public void A_part_of_an_announced_batch_is_a_view_of_the_one_upload()
    {
        long[] starts = [.. Enumerable.Range(0, 101).Select(row => (long)row * row)];
        using var backend = new Backend(CPU, isGpu: true);
        using var indices = new RowIndices(backend, starts);
        using var scope = Backend.Enter();
        var batches = DrawAhead();
        indices.Announce(batches);
        var last = batches[^1];

        var (lines, firstEntry) = indices.Of(last, start: 2, end: 5);

        Assert.Equal(batches[..^1].Sum(batch => batch.Rows.Length) + 2, lines.storage_offset());
        Assert.Equal([last[2], last[3], last[4]], lines[0].Download<long>().ToArray());
        Assert.Equal(starts[last[2]], lines[1].Download<long>()[0] + firstEntry);
    }

    private static Batch[] DrawAhead()
    {
        var sampler = new BatchSampler();
        sampler.Seed(1);
        return [.. sampler.DrawAhead(count: 100, Small, withBaseBatch: true)];
    }

    private sealed class Recorder(bool ahead) : IEngine<object>, IStepRule<object>
    {
        public List<string> Used { get; } = [];

        public List<string[]> Announcements { get; } = [];

        public int Count => 100;

        public int Dimension => 0;

        public bool WantsBatchesAhead => ahead;

        public void Announce(Span<Batch> batches) => Announcements.Add(Array.ConvertAll(batches.ToArray(), Describe));

        public void Gradient(in Batch batch, object x, object estimate) => Used.Add(Describe(batch));

        public void Correct(in Batch batch, object x, object reference, object coarse, float damping, object estimate) =>
            Used.Add(Describe(batch));

        public object NewVector() => new();

        public void Copy(object source, object destination)
        {
        }

        public void Step(object x, object estimate)
        {
        }

        public void Read(object source, Span<float> destination) => throw new NotSupportedException();

        public void Write(ReadOnlySpan<float> source, object destination) => throw new NotSupportedException();

        public void Dispose()
        {
        }

        private static string Describe(Batch batch) =>
            $"{batch.Level} {batch.Noise} {batch.Count}: {string.Join(' ', batch.Rows.ToArray())}";
    }
}
