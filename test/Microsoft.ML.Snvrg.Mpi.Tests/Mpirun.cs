using System.Collections.Concurrent;
using System.Diagnostics;
using System.Text.Json;
using Microsoft.ML.Snvrg.Mpi.Tests.Ranks;

// Jobs would only take the cores from one another.
[assembly: CollectionBehavior(DisableTestParallelization = true)]

namespace Microsoft.ML.Snvrg.Mpi.Tests;

/// <summary>Starts ranks on this machine. They talk over shared memory, and to mpirun over loopback.</summary>
internal static class Mpirun
{
    private static readonly string[] Launcher =
    [
        "timeout", "--kill-after=5", "300", "mpirun", "--quiet", "--allow-run-as-root", "--oversubscribe", "--bind-to", "none",
        "--mca", "pml", "ob1", "--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "127.0.0.1/8",
    ];

    private static readonly ConcurrentDictionary<(string, int), Lazy<JobResult>> Jobs = [];

    public static string Dotnet { get; } = Environment.GetEnvironmentVariable("DOTNET_HOST_PATH") ?? "dotnet";

    public static Exit Run(int ranks, params string[] command)
    {
        foreach (string tool in new[] { "mpirun", "timeout" })
        {
            bool found = Environment.GetEnvironmentVariable("PATH")
                .Split(Path.PathSeparator)
                .Any(folder => File.Exists(Path.Combine(folder, tool)));
            Skip.IfNot(found, $"There is no {tool} on the PATH. These tests need Open MPI (openmpi-bin) and GNU coreutils.");
        }

        return Execute([.. Launcher, "-n", $"{ranks}", .. command]);
    }

    /// <summary>Runs one of <see cref="RankProgram"/>'s jobs.</summary>
    public static JobResult RunJob(string job, int ranks, string folder)
    {
        var exit = Run(ranks, Dotnet, typeof(RankProgram).Assembly.Location, job, folder);
        var files = Enumerable.Range(0, ranks).Select(rank => RankProgram.ResultFile(folder, job, rank)).Where(File.Exists);
        return new JobResult(
            exit, [.. files.Select(file => JsonSerializer.Deserialize<Dictionary<string, Outcome>>(File.ReadAllText(file)))]);
    }

    /// <summary>Runs a job once for all the tests that look at its results, since starting ranks costs more than most fits.</summary>
    public static JobResult SharedJob(string job, int ranks) => Jobs.GetOrAdd((job, ranks), new Lazy<JobResult>(() =>
    {
        using var folder = new TemporaryFolder();
        return RunJob(job, ranks, folder.Path);
    })).Value;

    public static Exit Execute(params string[] command)
    {
        // mpirun gives its ranks a terminal, to which .NET would send control codes.
        var start = new ProcessStartInfo(command[0], command[1..])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
            Environment = { ["TERM"] = "dumb" },
        };
        using var process = Process.Start(start);
        process.StandardInput.Close();
        var errors = process.StandardError.ReadToEndAsync();
        string output = process.StandardOutput.ReadToEnd();
        process.WaitForExit();
        static string[] Lines(string text) => text.Split(['\r', '\n'], StringSplitOptions.RemoveEmptyEntries);
        return new Exit(process.ExitCode, Lines(output), Lines(errors.Result));
    }

    internal sealed record Exit(int Code, string[] Output, string[] Errors)
    {
        public void AssertSuccess() => Assert.True(Code == 0, $"Exit code {Code}.\n{string.Join('\n', [.. Output, .. Errors])}");
    }

    internal sealed record JobResult(Exit Exit, Dictionary<string, Outcome>[] Ranks)
    {
        /// <summary>Each rank's outcome of one step, from a job that ended cleanly.</summary>
        public Outcome[] this[string step]
        {
            get
            {
                Exit.AssertSuccess();
                return Array.ConvertAll(Ranks, rank => rank[step]);
            }
        }
    }
}
