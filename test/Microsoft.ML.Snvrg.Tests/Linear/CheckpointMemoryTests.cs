using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Linear.Solver;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Tests.Linear;

/// <summary>A run's memory does not grow with the subproblems that it has finished.</summary>
public sealed class CheckpointMemoryTests : IDisposable
{
    private const int Subproblems = 4;

    // More than a chunk, and not a whole number of them.
    private const int Length = (StateWriter.ChunkBytes / sizeof(float)) + 48;

    private readonly ScratchFile _file = new();
    private readonly List<string> _warnings = [];

    private string Folder => Path.GetDirectoryName(_file.Path);

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Finished_vectors_are_not_held(bool hasCheckpoint)
    {
        using var checkpoint = Open(Folder, hasCheckpoint);

        var vectors = FinishAll(checkpoint, Length);
        GC.Collect();

        Assert.DoesNotContain(vectors, vector => vector.IsAlive);
        Assert.Empty(_warnings);
    }

    [Theory]
    [InlineData(16)]
    [InlineData(Length / 3)]
    [InlineData(Length)]
    public void Finished_vectors_come_back_exactly_after_two_breaks(int length)
    {
        using (var first = Open(Folder))
        {
            FinishAll(first, length);
            using var second = Resume(first, length);
            AssertReplays(second, length);
            using var third = Resume(second, length);
            AssertReplays(third, length);
        }

        Assert.Empty(Directory.GetFileSystemEntries(Folder));
    }

    [Fact]
    public void A_resumed_run_does_not_hold_the_vectors_that_it_has_replayed()
    {
        using var first = Open(Folder);
        FinishAll(first, Length);
        using var resumed = Resume(first, Length);

        var vectors = AssertReplays(resumed, Length);
        GC.Collect();

        Assert.DoesNotContain(vectors, vector => vector.IsAlive);
    }

    [Theory]
    [InlineData(16, 0)]
    [InlineData(Length, 1)]
    public void Without_a_temporary_folder_large_vectors_stay_in_memory_with_one_warning(int length, int warnings)
    {
        using var checkpoint = Open(Path.Combine(Folder, "absent"));

        FinishAll(checkpoint, length);

        Assert.Equal(warnings, _warnings.Count(warning => warning.Contains("MLContext.TempFilePath", StringComparison.Ordinal)));
        using var resumed = Resume(checkpoint, length);
        AssertReplays(resumed, length);
    }

    public void Dispose() => _file.Dispose();

    private static float[] Vector(int subproblem, int length) => [.. Enumerable.Range(subproblem, length).Select(value => (float)value)];

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static List<WeakReference> FinishAll(LinearCheckpoint checkpoint, int length)
    {
        var vectors = new List<WeakReference>();
        for (int subproblem = 0; subproblem < Subproblems; subproblem++)
        {
            float[] x = Vector(subproblem, length);
            checkpoint.Finish($"subproblem {subproblem}", new Solution(x, subproblem, 0, StopReason.Converged));
            vectors.Add(new WeakReference(x));
        }

        return vectors;
    }

    [MethodImpl(MethodImplOptions.NoInlining)]
    private static List<WeakReference> AssertReplays(LinearCheckpoint checkpoint, int length)
    {
        var vectors = new List<WeakReference>();
        for (int subproblem = 0; subproblem < Subproblems; subproblem++)
        {
            var solution = checkpoint.Replay($"subproblem {subproblem}");
            Assert.Equal(subproblem, solution.Objective);
            Assert.True(solution.X.AsSpan().SequenceEqual(Vector(subproblem, length)));
            vectors.Add(new WeakReference(solution.X));
        }

        return vectors;
    }

    private LinearCheckpoint Open(string folder, bool keepsSolutions = true) =>
        new(new VectorStore(folder, () => { }, _warnings.Add), keepsSolutions);

    private LinearCheckpoint Resume(LinearCheckpoint broken, int length)
    {
        var writer = new StateWriter();
        broken.Write(writer, length);
        var resumed = Open(Folder);
        resumed.Read(new StateReader(writer.Bytes, version: 2));
        return resumed;
    }
}
