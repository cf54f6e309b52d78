using System.Diagnostics;

namespace Samples.Tests;

internal static class Sample
{
    /// <summary>Runs a sample as a user does, in a process of its own.</summary>
    public static (int ExitCode, string Output, string Error) Run(string name, string arguments, string folder)
    {
        using Process process =
            Process.Start(new ProcessStartInfo("dotnet", $"\"{Path.Combine(AppContext.BaseDirectory, name + ".dll")}\" {arguments}")
            {
                WorkingDirectory = folder,
                RedirectStandardOutput = true,
                RedirectStandardError = true,
            });
        Task<string> error = process.StandardError.ReadToEndAsync();
        string output = process.StandardOutput.ReadToEnd();
        process.WaitForExit();
        return (process.ExitCode, output, error.Result);
    }
}
