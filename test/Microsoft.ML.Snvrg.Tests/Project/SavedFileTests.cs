using System.IO.Compression;
using System.Runtime.InteropServices;

namespace Microsoft.ML.Snvrg.Tests.Project;

/// <summary>What every release has saved, from every trainer, opens in this one.</summary>
public sealed class SavedFileTests
{
    private static readonly string Folder = Path.Combine(AppContext.BaseDirectory, "Project", "Fixtures");

    public static TheoryData<string, string> Saved()
    {
        var saved = new TheoryData<string, string>();
        foreach (string path in Directory.GetFiles(Folder, "saved-*.zip"))
        {
            using var archive = ZipFile.OpenRead(path);
            foreach (string name in archive.Entries.Select(entry => Path.GetFileNameWithoutExtension(entry.Name)).Distinct())
                saved.Add(Path.GetFileName(path), name);
        }

        return saved;
    }

    [Theory, MemberData(nameof(Saved))]
    public void A_model_scores_as_it_did(string archive, string name)
    {
        float[] expected = MemoryMarshal.Cast<byte, float>(Read(archive, $"{name}.scores")).ToArray();

        float[] actual = SavedFiles.RowsFor(name).Scores(Load(archive, name));

        // Processors with other vector widths add in another order.
        Assert.Equal(expected.Length, actual.Length);
        Assert.All(expected.Zip(actual), pair => Assert.Equal(pair.First, pair.Second, 1e-5 * (1 + Math.Abs(pair.First))));
    }

    [Theory, MemberData(nameof(Saved))]
    public void A_checkpoint_is_resumed_by_the_call_that_wrote_it_to_as_good_a_model(string archive, string name)
    {
        using var file = new ScratchFile();
        File.WriteAllBytes(file.Path, Read(archive, $"{name}.checkpoint"));
        var rows = SavedFiles.RowsFor(name);
        var fresh = new List<EpochReport>();

        var resumed = SavedFiles.Fit(name, file.Path, new Watcher(fresh.Add));

        int carriedOver = resumed.Report.Epochs.Count - fresh.Count;
        Assert.InRange(carriedOver, 1, SavedFiles.ReportsBeforeBreak);
        Assert.True(fresh[0].Passes >= resumed.Report.Epochs[carriedOver - 1].Passes);
        Assert.InRange(rows.Error(resumed.Model), 0, rows.Error(Load(archive, name)) + 0.05);
    }

    [SkippableFact]
    public void Write_the_next_archive()
    {
        string path = Environment.GetEnvironmentVariable("SNVRG_NEW_ARCHIVE");
        Skip.If(
            path is null, "Set SNVRG_NEW_ARCHIVE to the full path of the next Project/Fixtures/saved-N.zip, when a format has changed.");
        SavedFiles.Write(path);
        using var archive = ZipFile.OpenRead(path);
        Assert.Equal(3 * SavedFiles.Fits.Count, archive.Entries.Count);
    }

    private static ITransformer Load(string archive, string name) =>
        new MLContext().Model.Load(new MemoryStream(Read(archive, $"{name}.model")), out _);

    private static byte[] Read(string archive, string entry)
    {
        using var zip = ZipFile.OpenRead(Path.Combine(Folder, archive));
        using var bytes = new MemoryStream();
        using (var stream = zip.GetEntry(entry).Open())
            stream.CopyTo(bytes);
        return bytes.ToArray();
    }
}
