using System.Globalization;
using System.IO.Compression;
using System.Text;
using Samples.Datasets;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Mpi.Tests;

/// <summary>samples/Cluster, run as its user would.</summary>
public sealed class SampleTests : IDisposable
{
    private static readonly string[] Sample = [Mpirun.Dotnet, Path.Combine(AppContext.BaseDirectory, "Cluster.dll")];

    private readonly TemporaryFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [SkippableFact]
    public void Two_ranks_print_the_optimum_of_covtype()
    {
        Skip.If(KnownData.FromEnvironment() is null, $"{KnownData.EnvironmentVariable} is not set.");
        var exit = Mpirun.Run(
            2, [.. Sample, "--data", Path.Combine(KnownData.FromEnvironment().Folder, "tables", "covtype.csv.gz"), "--threads", "1"]);

        Assert.Equal(ClusterTests.CovtypeOptimum, Objective(exit), 1e-7);
    }

    [SkippableFact]
    public void More_ranks_than_rows_print_what_one_process_does()
    {
        // Only the third row holds the second column's largest magnitude, and the last column is all zeros.
        string[] arguments =
            [.. Sample, "--data", Write("y,a,b,c\r\n1,2,1,0\r\n\r\n0,-1,3,0\r\n0,1,-500,0\r\n"), "--l2", "0.05", "--checkpoint"];
        Mpirun.Exit together = Mpirun.Run(4, [.. arguments, _folder.File("four")]),
            alone = Mpirun.Execute([.. arguments, _folder.File("one")]);

        Assert.Equal(Objective(alone), Objective(together), 1e-6);
        Assert.Equal(alone.Output.Length, together.Output.Length);
        Assert.True(File.Exists(_folder.File("four")));
    }

    [SkippableFact]
    public void A_mistake_in_one_ranks_rows_gets_one_line_and_fails_every_rank()
    {
        // The shell reports each rank's exit code, where mpirun would give only the first.
        var exit = Mpirun.Run(3, ["sh", "-c", "\"$@\"; echo $?", "sh", .. Sample, "--data", Write("y,a\n1,2\n0,oops\n1,3\n")]);

        Assert.Equal(["1", "1", "1"], exit.Output);
        Assert.Contains("line 3, column 'a': 'oops'", Assert.Single(exit.Errors), StringComparison.Ordinal);
    }

    [SkippableFact]
    public void Ranks_print_the_help_once() =>
        Assert.Single(Mpirun.Run(2, [.. Sample, "--help"]).Output, line => line.Contains("--checkpoint", StringComparison.Ordinal));

    [Theory]
    [InlineData("", "first line must name")]
    [InlineData("1,2\n0,3\n", "first line must name")]
    [InlineData("y,a\n", "no rows")]
    [InlineData("y,a\n1,2\n2,3\n", "must be 0 or 1")]
    [InlineData("y,a\n1,2,3\n", "line 2 has 3 columns")]
    public void A_bad_file_gets_one_line(string content, string cause) => AssertRefused(Write(content), cause);

    [Fact]
    public void A_gzip_file_that_was_cut_short_is_refused()
    {
        using var packed = new MemoryStream();
        using (var gzip = new GZipStream(packed, CompressionLevel.Fastest, leaveOpen: true))
            gzip.Write(Encoding.UTF8.GetBytes("y,a\n" + string.Concat(Enumerable.Range(0, 100).Select(i => Invariant($"{i % 2},{i}\n")))));
        File.WriteAllBytes(_folder.File("cut.gz"), packed.ToArray()[..^8]);

        AssertRefused(_folder.File("cut.gz"), "cut.gz");
    }

    private static double Objective(Mpirun.Exit exit)
    {
        exit.AssertSuccess();
        return double.Parse(exit.Output[^1], CultureInfo.InvariantCulture);
    }

    private static void AssertRefused(string path, string cause)
    {
        var exit = Mpirun.Execute([.. Sample, "--data", path]);

        Assert.Equal(1, exit.Code);
        Assert.Contains(cause, Assert.Single(exit.Errors), StringComparison.Ordinal);
    }

    private string Write(string content)
    {
        File.WriteAllText(_folder.File("data.csv"), content);
        return _folder.File("data.csv");
    }
}
