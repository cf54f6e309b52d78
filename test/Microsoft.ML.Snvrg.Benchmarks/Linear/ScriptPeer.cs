using System.ComponentModel;
using System.Diagnostics;
using System.Globalization;
using System.Runtime.InteropServices;

namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>
/// A peer in another language. Its script reads the rows from a file, times its solver alone, and prints lines of numbers.
/// </summary>
internal static class ScriptPeer
{
    /// <summary>Debian's own Python, which sees python3-sklearn.</summary>
    public const string Python = "/usr/bin/python3";

    /// <summary>The script's lines, or null if its language or its library is not installed.</summary>
    /// <param name="interpreter">What runs the script.</param>
    /// <param name="script">
    /// Its name. It gets a file of floats, a label and the features for each row, then the width, then the arguments.
    /// </param>
    /// <param name="data">The rows.</param>
    /// <param name="arguments">More numbers for the script.</param>
    public static double[][] Run(string interpreter, string script, Dataset data, params IEnumerable<double> arguments)
    {
        string file = Path.GetTempFileName();
        try
        {
            Write(data, file);
            string[] numbers = [.. arguments.Prepend(data.Width).Select(number => number.ToString(CultureInfo.InvariantCulture))];
            var start = new ProcessStartInfo(
                interpreter,
                [Path.Combine(AppContext.BaseDirectory, "Linear", "Scripts", script), file, .. numbers])
            { RedirectStandardOutput = true };
            start.Environment["OPENBLAS_NUM_THREADS"] = $"{Bench.Threads}";
            using var process = Process.Start(start);
            string[] lines = process.StandardOutput.ReadToEnd().Split('\n', StringSplitOptions.RemoveEmptyEntries);
            process.WaitForExit();
            return process.ExitCode == 0 ? Array.ConvertAll(lines, Numbers) : null;
        }
        catch (Win32Exception)
        {
            return null;
        }
        finally
        {
            File.Delete(file);
        }
    }

    private static double[] Numbers(string line) =>
        Array.ConvertAll(line.Split(' ', StringSplitOptions.RemoveEmptyEntries), cell => double.Parse(cell, CultureInfo.InvariantCulture));

    private static void Write(Dataset data, string file)
    {
        using var stream = File.Create(file);
        float[] line = new float[1 + data.Width];
        for (int i = 0; i < data.Count; i++)
        {
            line[0] = data.Labels[i];
            data.Rows[i].CopyTo(line.AsSpan(1));
            stream.Write(MemoryMarshal.AsBytes(line.AsSpan()));
        }
    }
}
