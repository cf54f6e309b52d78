using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Runs;
using Microsoft.ML.Snvrg.Tests.Clusters;
using Microsoft.ML.Snvrg.Tests.EveryTrainer;

namespace Microsoft.ML.Snvrg.Tests.Runs;

public sealed class CheckpointFileTests : IDisposable
{
    private readonly ScratchFile _file = new();
    private readonly WorkerTeam _team = new(1);
    private readonly List<string> _warnings = [];

    private string Draft => _file.Path + ".tmp";

    [SkippableFact]
    public void A_checkpoint_of_over_2_GB_is_written_without_a_copy_and_read_back()
    {
        Skip.If(Environment.GetEnvironmentVariable("SNVRG_EMULATOR") is not null, "Hashing so much takes too long under emulation.");
        const int Vectors = 130;
        float[] vector = new float[1 << 22];
        long before = GC.GetAllocatedBytesForCurrentThread();
        Open().Save(writer =>
        {
            for (int i = 0; i < Vectors; i++)
            {
                vector[^1] = i;
                writer.WriteArray<float>(vector);
            }
        });

        Assert.InRange(GC.GetAllocatedBytesForCurrentThread() - before, 0, 1 << 20);
        Assert.True(new FileInfo(_file.Path).Length > int.MaxValue);
        var lastValues = new List<int>();
        Open().TryLoad(reader => lastValues.AddRange(Enumerable.Range(0, Vectors).Select(_ => (int)reader.ReadArray<float>()[^1])));
        Assert.Equal(Enumerable.Range(0, Vectors), lastValues);
    }

    [Fact]
    public void Every_rank_reads_a_state_of_several_chunks_from_rank_0()
    {
        double[] state = [.. Enumerable.Range(0, StateWriter.ChunkBytes / 3).Select(i => i / 7.0)];
        Open().Save(writer => writer.WriteArray<double>(state));

        var ranks = ThreadCluster.RunAll(3, cluster =>
        {
            double[] read = null;
            Open(cluster.Rank == 0 ? _file.Path : "absent", cluster).TryLoad(reader => read = reader.ReadArray<double>());
            return read;
        });

        Assert.All(ranks, read => Assert.True(state.AsSpan().SequenceEqual(read)));
    }

    [Fact]
    public void A_file_that_another_program_holds_for_a_moment_is_waited_for()
    {
        Open().Save(writer => writer.Write(1));
        var scanner = Hold();
        int polls = 0;

        Open(poll: () => (++polls == 3 ? scanner : null)?.Dispose()).Save(writer => writer.Write(2));

        Assert.InRange(polls, 3, 10);
        Assert.Empty(_warnings);
        Assert.Equal(2, Saved());
    }

    [Fact]
    public void A_file_that_stays_held_warns_once_and_keeps_the_last_good_state()
    {
        var checkpoint = Open();
        checkpoint.Save(writer => writer.Write(1));
        using (Hold())
        {
            checkpoint.Save(writer => writer.Write(2));
            checkpoint.Save(writer => writer.Write(3));
        }

        Assert.Contains(_file.Path, Assert.Single(_warnings));
        Assert.DoesNotContain("disk space", _warnings[0]);
        Assert.Equal(1, Saved());
        checkpoint.Save(writer => writer.Write(4));
        Assert.Equal(4, Saved());
    }

    [Fact]
    public void Cancelling_in_a_long_write_keeps_the_last_good_state_and_no_draft()
    {
        Open().Save(writer => writer.Write(1));

        var checkpoint = Open(poll: new CancellationToken(canceled: true).ThrowIfCancellationRequested);
        Assert.Throws<OperationCanceledException>(() => checkpoint.Save(writer => writer.WriteArray<float>(new float[1 << 23])));

        Assert.False(File.Exists(Draft));
        Assert.Equal(1, Saved());
    }

    [Theory, EachTrainer]
    public void A_run_whose_checkpoints_start_to_fail_warns_and_ends_with_the_same_model(string name)
    {
        var subject = new Subject(name);
        var unbroken = InterruptionTests.Unbroken(name);

        // A folder in the draft's place fails every write, as a full disk would.
        var hindered = InterruptionTests.FitWithCheckpoints(subject, _file.Path, new Watcher(_ => Directory.CreateDirectory(Draft)));

        Assert.Single(hindered.Warnings, warning => warning.Contains("cannot be written", StringComparison.Ordinal));
        Assert.Equal(subject.Draw().Scores(unbroken.Model), subject.Draw().Scores(hindered.Model));
    }

    [Fact]
    public void A_path_that_can_never_be_written_is_refused_at_the_start()
    {
        Open().Save(writer => writer.Write(1));
        Directory.CreateDirectory(Draft);
        string folder = Path.GetDirectoryName(_file.Path);
        string[] paths =
        [
            _file.Path,
            folder,
            Path.Combine(folder, "new") + Path.DirectorySeparatorChar,
            Path.Combine(_file.Path, "below"),
            Path.Combine(folder, new string('x', 254)),
        ];

        Assert.All(paths, path =>
            Assert.Contains("Set CheckpointPath", Assert.Throws<IOException>(() => Open(path).TryLoad(_ => { })).Message));
    }

    public void Dispose()
    {
        _team.Dispose();
        _file.Dispose();
    }

    /// <summary>On Windows any reader stops the file from being replaced. Elsewhere only a lock on the draft gets in the way.</summary>
    private FileStream Hold() => OperatingSystem.IsWindows() ? File.OpenRead(_file.Path) : File.Create(Draft);

    private CheckpointFile Open(string path = null, ICluster cluster = null, Action poll = null) =>
        new(
            path ?? _file.Path,
            new SnvrgBinaryTrainer.Options(),
            "{}",
            [],
            new Workspace(_team, cluster ?? SingleProcess.Instance, poll ?? (() => { }), 0),
            _warnings.Add);

    private int Saved()
    {
        int value = 0;
        Assert.True(Open().TryLoad(reader => value = reader.Read<int>()));
        return value;
    }
}
