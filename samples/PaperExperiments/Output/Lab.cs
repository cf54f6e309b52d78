using System.Globalization;
using System.Security.Cryptography;
using System.Text;
using System.Text.Json;
using System.Text.Json.Serialization;
using Microsoft.ML.Snvrg.Shell;
using nietras.SeparatedValues;

namespace Samples.PaperExperiments.Output;

/// <summary>The output folder of the experiments: their finished runs, tables and figures.</summary>
internal sealed class Lab(string folder, bool quick, CancellationToken cancellation)
{
    private static readonly JsonSerializerOptions Json = new()
    {
        NumberHandling = JsonNumberHandling.AllowNamedFloatingPointLiterals,
        RespectNullableAnnotations = true,
        RespectRequiredConstructorParameters = true,
    };

    private readonly string _runs = Directory.CreateDirectory(Path.Combine(folder, "runs")).FullName;

    public bool Quick => quick;

    public CancellationToken Cancellation => cancellation;

    /// <summary>Returns the result of an earlier run with the same settings, or else does the work and keeps its result.</summary>
    /// <param name="title">Names the run to the user.</param>
    /// <param name="settings">Everything that decides the result, the data included.</param>
    /// <param name="work">The run.</param>
    public T Run<T>(string title, object settings, Func<ProgressBar.Update, T> work)
    {
        cancellation.ThrowIfCancellationRequested();
        string key = JsonSerializer.Serialize(settings, Json);
        string path = Path.Combine(_runs, $"{Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(key)))[..24]}.json");
        if (Read<T>(path) is { } kept && kept.Settings == key)
        {
            Console.WriteLine($"{title}: reused");
            return kept.Result;
        }

        T result = ProgressBar.Run(title, work);

        // The rename is atomic, so an interruption never leaves half a run under a run's name.
        File.WriteAllText(path + ".part", JsonSerializer.Serialize(new Kept<T>(key, result), Json));
        File.Move(path + ".part", path, overwrite: true);
        Console.WriteLine($"{title}: done");
        return result;
    }

    public void SaveCsv(string name, string[] header, IEnumerable<object[]> rows)
    {
        using SepWriter writer = Sep.New(',').Writer(options => options with { Escape = true }).ToFile(PathOf($"{name}.csv"));
        foreach (object[] cells in rows)
        {
            using SepWriter.Row row = writer.NewRow();
            for (int column = 0; column < header.Length; column++)
                row[header[column]].Set(Convert.ToString(cells[column], CultureInfo.InvariantCulture));
        }
    }

    /// <summary>Prints a table, and saves it beside the experiment's other files.</summary>
    public void Summarize(string name, string[] header, IReadOnlyList<string[]> rows)
    {
        ResultTable.Print(header, rows);
        SaveCsv($"{name}-summary", header, rows);
    }

    public void SaveFigure(string name, params Panel[] panels)
    {
        string path = PathOf($"{name}.png");
        Figure.Save(path, panels);
        Console.WriteLine($"Wrote {path}");
    }

    private static Kept<T>? Read<T>(string path)
    {
        try
        {
            return File.Exists(path) ? JsonSerializer.Deserialize<Kept<T>>(File.ReadAllText(path), Json) : null;
        }
        catch (JsonException)
        {
            Console.WriteLine($"'{path}' is damaged, so its run is repeated.");
            return null;
        }
    }

    // The short form must not overwrite the figures of a full run.
    private string PathOf(string name) => Path.GetFullPath(Path.Combine(folder, quick ? $"quick-{name}" : name));

    private sealed record Kept<T>(string Settings, T Result);
}
