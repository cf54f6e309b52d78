using System.Diagnostics;

namespace Microsoft.ML.Snvrg.Tests.EveryTrainer;

/// <summary>The test assembly as a program, for what needs a process of its own.</summary>
internal static class ChildProcess
{
    public static Process Start(params string[] args) => Start(typeof(ChildProcess).Assembly.Location, args);

    public static Process Start(string program, string[] args)
    {
        // A program that was published with its runtime, as eng/emulated-tests does, starts without dotnet.
        bool selfContained =
            Path.GetDirectoryName(typeof(object).Assembly.Location) == Path.GetDirectoryName(typeof(ChildProcess).Assembly.Location);
        string[] command = selfContained
            ? [Path.ChangeExtension(program, OperatingSystem.IsWindows() ? "exe" : null), .. args]
            : [Environment.GetEnvironmentVariable("DOTNET_HOST_PATH") ?? "dotnet", program, .. args];
        if (Environment.GetEnvironmentVariable("SNVRG_EMULATOR") is { } emulator)
            command = [emulator, .. command];
        return Process.Start(new ProcessStartInfo(command[0], command[1..]) { RedirectStandardOutput = true });
    }

    /// <summary>Waits for a child that should end well, and returns what it printed.</summary>
    public static string Finish(this Process child)
    {
        using (child)
        {
            var output = child.StandardOutput.ReadToEndAsync();
            if (!child.WaitForExit(TimeSpan.FromMinutes(3)))
                child.Kill();
            child.WaitForExit();
            Assert.Equal(0, child.ExitCode);
            return output.Result;
        }
    }

    public static void Main(string[] args)
    {
        switch (args)
        {
            case ["checkpointed", var path]:
                InterruptionTests.FitUntilKilled(path);
                break;
            case ["score", .. var files]:
                foreach (string[] job in files.Chunk(3))
                {
                    var ml = new MLContext();
                    using var output = File.Create(job[2]);
                    ml.Data.SaveAsBinary(ml.Model.Load(job[0], out _).Transform(ml.Data.LoadFromBinary(job[1])), output);
                }

                break;
            case ["starved"]:
                IsolationTests.FitWithAStarvedPool();
                break;
            case ["repeated"]:
                IsolationTests.FitAHundredTimes();
                break;
            case ["tests", var pattern]:
                Environment.Exit(SelfRunner.Run(pattern));
                break;
            default:
                throw new ArgumentException("Run these tests with dotnet test.");
        }
    }
}
