using System.Globalization;
using Microsoft.ML.Snvrg.Cli.Commands;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;
using Microsoft.VisualBasic.FileIO;

// The tool writes to the process's console.
[assembly: CollectionBehavior(DisableTestParallelization = true)]

namespace Microsoft.ML.Snvrg.Cli.Tests;

public sealed record Result(int ExitCode, string Output, string Error);

/// <summary>Runs the tool's commands in a folder of their own, which is the current one meanwhile.</summary>
public abstract class Workbench : IDisposable
{
    private readonly TemporaryFolder _folder = new();
    private readonly string _previous = Environment.CurrentDirectory;

    protected Workbench()
    {
        Environment.CurrentDirectory = _folder.Path;
        CultureInfo.CurrentCulture = CultureInfo.InvariantCulture;
    }

    /// <summary>What reading has had to say so far.</summary>
    protected List<string> Notices { get; } = [];

    private protected ReadOptions Options => new() { Notice = Notices.Add };

    public void Dispose()
    {
        Environment.CurrentDirectory = _previous;
        _folder.Dispose();
        GC.SuppressFinalize(this);
    }

    protected static void Write(string path, string header, int rows, Func<int, string> row) =>
        File.WriteAllLines(path, Enumerable.Range(0, rows).Select(row).Prepend(header));

    /// <summary>A number from 0 to 1 that depends on nothing but its two arguments.</summary>
    protected static double Noise(int row, int column = 0) =>
        Math.Round(Math.Abs(Math.Sin((row * 12.9898) + (column * 78.233) + 1) * 43758.5453) % 1, 4);

    protected static Result Try(string arguments)
    {
        (TextWriter standardOutput, TextWriter standardError) = (Console.Out, Console.Error);
        using StringWriter output = new(), error = new();
        Console.SetOut(output);
        Console.SetError(error);
        try
        {
            return new Result(Tool.Run(arguments.Split(' ', StringSplitOptions.RemoveEmptyEntries)), output.ToString(), error.ToString());
        }
        finally
        {
            Console.SetOut(standardOutput);
            Console.SetError(standardError);
        }
    }

    protected static Result Run(string arguments)
    {
        Result result = Try(arguments);
        Assert.True(result.ExitCode == 0, result.Error);
        return result;
    }

    /// <summary>The one line with which the command is refused.</summary>
    protected static string Refusal(string arguments)
    {
        Result result = Try(arguments);
        Assert.NotEqual(0, result.ExitCode);
        Assert.Empty(result.Output);
        return Assert.Single(result.Error.TrimEnd().Split('\n'));
    }

    /// <summary>Reads CSV with a parser that the tool does not use.</summary>
    protected static string[][] ReadCsv(string path)
    {
        using var parser = new TextFieldParser(path) { Delimiters = [","], TrimWhiteSpace = false };
        List<string[]> rows = [];
        while (!parser.EndOfData)
            rows.Add(parser.ReadFields());
        return [.. rows];
    }

    protected static string[] Predict(string file, string model = "model/model.zip", string column = "Prediction")
    {
        Run($"predict {model} {file} --out predictions.csv");
        string[][] rows = ReadCsv("predictions.csv");
        return [.. rows.Skip(1).Select(row => row[Array.IndexOf(rows[0], column)])];
    }

    private protected Problem Read(string path = "t.csv", ReadOptions options = null) => Problem.Read(path, options ?? Options);

    /// <summary>A file's header and then its rows, as the tool sees their cells.</summary>
    private protected string[][] ReadCells(string path, ReadOptions options = null) => InputFile.Read(path, options ?? Options, file =>
    {
        var table = new Table(file.Rows(), options ?? Options);
        return table.Rows().Select(row => row.Cells).Prepend(table.Names).ToArray();
    });

    protected void AssertNotice(string part) => Assert.Contains(Notices, notice => notice.Contains(part));

    protected static double Number(string text) => double.Parse(text.TrimEnd('%'), CultureInfo.InvariantCulture);

    /// <summary>The cells of the first printed row that starts with this one.</summary>
    protected static string[] PrintedRow(Result result, string first) =>
        result.Output.Split('\n').Select(line => line.Split("   ", StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries))
            .First(cells => cells.FirstOrDefault() == first);
}
