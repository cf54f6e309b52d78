using System.Text.Json;
using System.Text.RegularExpressions;
using SkiaSharp;
using static Microsoft.ML.Snvrg.Cli.Tests.GeneratedCode;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>Model.cs predicts as the tool does, and a user's text stays text in all that is written.</summary>
public sealed class OutputTests : Workbench
{
    private const string ReadTable = """
        string json = System.IO.File.ReadAllText("rows.json");
        foreach (var row in System.Text.Json.JsonSerializer.Deserialize<System.Collections.Generic.Dictionary<string, string>[]>(json)!)
            Show(model.Read(name => row[name]));
        """;

    private static readonly string[] Names =
    [
        "<img src=x>", "a\"); } class X { /*", "=1+1", "class", "ToString", "2 größe\\", "Features", "{x}", "day (trend)", "day", "at",
        "list", "at (missing)",
    ];
    private static readonly string[] Classes = ["<script>x</script>", "@SUM(1)", "*/ \u001b[2J"];

    [Theory]
    [InlineData(2, "")]
    [InlineData(3, "--no-stock")]
    [InlineData(0, "--model mlp --passes 5 --no-stock")]
    public void The_code_for_a_table_gives_the_tools_predictions(int classes, string options)
    {
        WriteAwkwardTable(classes);
        Run($"train t.csv --label y {options}");
        AssertCodeAgrees("t.csv", ReadTable, classes > 0, needs: classes > 0 ? [] : ["Microsoft.ML.Snvrg"]);
    }

    [Fact]
    public void Rows_bind_from_JSON_by_the_files_names_and_survive_a_round_trip()
    {
        WriteAwkwardTable(classes: 2);
        Run("train t.csv --label y --no-stock");
        AssertCodeAgrees(
            "t.csv",
            """
            var web = new System.Text.Json.JsonSerializerOptions(System.Text.Json.JsonSerializerDefaults.Web);
            var rows = System.Text.Json.JsonSerializer.Deserialize<SnvrgModel.ModelInput[]>(System.IO.File.ReadAllText("rows.json"), web);
            string again = System.Text.Json.JsonSerializer.Serialize(rows);
            foreach (var row in System.Text.Json.JsonSerializer.Deserialize<SnvrgModel.ModelInput[]>(again)!)
                Show(row);
            """,
            classifies: true,
            needs: []);
    }

    [Fact]
    public void The_code_for_pictures_gives_the_tools_predictions()
    {
        Drawings.Write("bars", 5, SKColors.Black, SKColors.Empty);
        Run("train bars --size 16 --passes 5");
        AssertCodeAgrees(
            "bars/tall",
            """for (int i = 0; i < 5; i++) Show(model.Read($"bars/tall/{i}.png"));""",
            classifies: true,
            needs: ["Microsoft.ML.Snvrg", "SkiaSharp"]);
    }

    [Theory]
    [InlineData(2, "new() { Features = [0, 0.5f] }")]
    [InlineData(int.MaxValue, "model.Read([new(7, 1), new(int.MaxValue, 0.5f)])")]
    public void The_code_for_LibSvm_gives_the_tools_predictions(int index, string input)
    {
        File.WriteAllLines("t.svm", Enumerable.Range(0, 20).Select(i => $"{Noise(i) + Noise(i, 2)} 1:{Noise(i, 1)} {index}:{Noise(i, 2)}"));
        File.WriteAllText("new.svm", $"0 7:1 {index}:0.5\n");
        string output = Run("train t.svm --no-stock").Output;

        Assert.Contains("'Features' (float[2]", output);
        Assert.Contains($"feature {index} is higher", output);
        AssertCodeAgrees("new.svm", $"Show({input});", classifies: false, needs: []);
    }

    [Fact]
    public void The_manuals_call_of_the_code_runs()
    {
        File.Copy(Path.Combine(AppContext.BaseDirectory, "customers.csv"), "customers.csv");
        Run("train customers.csv --label Churned --no-stock --out .");
        const string Program = """
            using System;
            using var model = new SnvrgModel.Model("model.zip");
            var output = model.Predict(new SnvrgModel.ModelInput { Plan = "monthly", Months = 3, MonthlyBill = 95, SupportCalls = 4 });
            Console.WriteLine($"{output.Prediction}: {output.Probabilities[1]:P0} for {model.Classes[1]}");
            """;

        Assert.Matches(@"^yes: (9\d|100)\s?% for yes", BuildAndRun("Model.cs", Program, needs: []));
    }

    [Fact]
    public void No_cell_becomes_markup_a_formula_or_a_terminal_command()
    {
        WriteAwkwardTable(classes: 3);
        Result result = Run("train t.csv --label y");
        Run("predict model t.csv --reasons 13");
        string printed = Run("export model").Output + Run("evaluate model model t.csv").Output;
        string html = File.ReadAllText("model/report.html");
        string[] cells = [.. ReadCsv("predictions.csv").Concat(ReadCsv("model/suspect-labels.csv")).SelectMany(row => row)];

        Assert.Contains("&lt;script&gt;x", html);
        Assert.DoesNotContain("<script", html);
        Assert.Contains("Effect of", html);
        Assert.Equal(Regex.Count(html, "<figure>"), Regex.Count(html, "<img "));
        Assert.Equal(Regex.Count(html, "<figure>"), Regex.Count(html, "src=\"data:image/png;base64,"));
        Assert.Contains(cells, cell => cell.StartsWith("'=1+1 is ", StringComparison.Ordinal));
        Assert.DoesNotContain('\u001b', result.Output + result.Error + printed);
        Assert.DoesNotContain(cells.SelectMany(cell => cell.Split(';', '\t')), cell => Regex.IsMatch(cell, @"^\s*([=+@]|-[^\d])"));
        Assert.Superset(new HashSet<string> { "'=1+1", "'@SUM(1)", "' =A1", "a;'=B2", "-1.5" }, cells.ToHashSet());
    }

    private static void WriteAwkwardTable(int classes)
    {
        string[] Cells(int i) =>
        [
            i % 9 == 0 ? "NA" : $"({Noise(i)})",
            new[] { " =A1", "a;=B2", "Old Town ", "old town" }[i % 4],
            $"{Noise(i, 1):0.00} %",
            $"{-1.5 * (i % 3)}",
            $"some words, {i} of them \"quoted\" w{i % 5}",
            $"{Noise(i, 2) * 5000:N2}",
            $"{i % 7}",
            $"{Noise(i, 3)}".Replace('.', ','),
            $"{Noise(i, 4)}",
            i % 11 == 0 ? "" : $"{new DateTime(2024, 1, 1).AddHours(31 * i):dd/MM/yyyy HH:mm}",
            i % 7 == 0 ? "" : $"{i % 24}:{i % 60:00}",
            i % 13 == 0 ? "" : $"[{Noise(i, 6)}, {Noise(i, 7)}]",
            i % 5 == 0 ? "<5 m²" : $"{5 + i} m²",
            classes == 0 ? $"{Noise(i) + (i % 4)}" : Classes[(i % 4 + (Noise(i, 5) > 0.9 ? 1 : 0)) % classes],
        ];
        static string Line(IEnumerable<string> cells) => string.Join(',', cells.Select(cell => $"\"{cell.Replace("\"", "\"\"")}\""));

        Write("t.csv", Line([.. Names, "y"]), 80, i => Line(Cells(i)));
        File.WriteAllText("rows.json", JsonSerializer.Serialize(Enumerable.Range(0, 80).Select(i => Names.Zip(Cells(i)).ToDictionary())));
    }

    private static void AssertCodeAgrees(string input, string statements, bool classifies, string[] needs)
    {
        string program = $$"""
            using var model = new SnvrgModel.Model("model/model.zip");
            System.Globalization.CultureInfo.CurrentCulture = new("de-DE");
            {{statements}}
            void Show(SnvrgModel.ModelInput input)
            {
                var output = model.Predict(input);
                object[] values = [output.Prediction{{(classifies ? ", .. output.Probabilities" : "")}}];
                System.Console.WriteLine(System.Text.Json.JsonSerializer.Serialize(values));
            }
            """;
        string[][] printed = [.. BuildAndRun("model/Model.cs", program, needs).Split('\n', StringSplitOptions.RemoveEmptyEntries)
            .Select(line => JsonSerializer.Deserialize<JsonElement[]>(line).Select(value => value.ToString()).ToArray())];

        Run($"predict model {input}");
        string[][] rows = ReadCsv("predictions.csv");
        Assert.Equal(
            rows.Skip(1).Select(row => row[Array.IndexOf(rows[0], "Prediction")..].Select(cell => cell.TrimStart('\'')).ToArray()),
            printed);
    }
}
