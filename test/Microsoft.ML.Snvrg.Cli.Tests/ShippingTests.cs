using System.Diagnostics;
using System.Text.Json;
using Microsoft.ML.OnnxRuntime;
using Microsoft.ML.OnnxRuntime.Tensors;
using Microsoft.ML.Snvrg.Cli.Commands;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Scoring;
using SkiaSharp;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>A model leaves the tool whole, and predicts elsewhere as it does here.</summary>
public sealed class ShippingTests : Workbench
{
    [Theory]
    [InlineData("--label Status --recall 0.8")]
    [InlineData("--label Purpose")]
    [InlineData("--label 2 --model mlp --passes 5")]
    [InlineData("--label Status --model table --passes 10 --costs 1,5")]
    public void Sixteen_threads_on_one_model_give_the_tools_predictions_and_reasons(string options)
    {
        Loans.Write("t.csv", 500, seed: 1);
        Run($"train t.csv --no-stock {options}");
        Run("predict model t.csv --reasons 1");
        string[][] rows = ReadCsv("predictions.csv")[1..];
        bool amounts = options.Contains("mlp");
        string program = $$"""
            using System;
            using System.IO;
            using System.Linq;
            using System.Threading;
            using var model = new SnvrgModel.Model("model/model.zip");
            string[][] rows = [.. File.ReadLines("t.csv").Select(line => line.Split(','))];
            var results = new string[16 * (rows.Length - 1)];
            Thread[] threads = [.. Enumerable.Range(0, 16).Select(thread => new Thread(() =>
            {
                for (int step = 0; step < rows.Length - 1; step++)
                {
                    int row = (step + (25 * thread)) % (rows.Length - 1);
                    var input = model.Read(name => rows[row + 1][Array.IndexOf(rows[0], name)]);
                    var output = model.Predict(input);
                    string reason = model.Explain(input, 1).Single().Column;
                    object[] values = [output.Prediction{{(amounts ? "" : ", .. output.Probabilities")}}, reason];
                    results[(thread * (rows.Length - 1)) + row] =
                        string.Join(",", values.Select(value => FormattableString.Invariant($"{value}")));
                }
            }))];
            Array.ForEach(threads, thread => thread.Start());
            Array.ForEach(threads, thread => thread.Join());
            Console.Write(string.Join("|", results));
            """;
        string[] expected = [.. rows.Select(row => string.Join(',', [.. row[5..^1], row[^1].Split(" is ")[0]]))];

        Assert.Equal(
            Enumerable.Repeat(expected, 16).SelectMany(all => all),
            GeneratedCode.BuildAndRun("model/Model.cs", program, options.Contains("--model") ? ["Microsoft.ML.Snvrg"] : []).Split('|'));
    }

    [Fact]
    public void The_manuals_service_compiles_and_answers()
    {
        Loans.Write("loans.csv", 600, seed: 1);
        Run("train loans.csv --label Status --time Issued --recall 0.8 --no-stock --out .");
        const string Program = """"
            using System.Text.Json;
            string json = """{ "Issued": "2024-11-01", "Annual income": null, "Debt ratio": 55, "Purpose": "car" }""";
            using var model = new SnvrgModel.Model("model.zip");    // one for all threads
            var loan = JsonSerializer.Deserialize<SnvrgModel.ModelInput>(json)!;
            var answer = new { Result = model.Predict(loan), Reasons = model.Explain(loan, 2) };
            System.Console.Write($"{answer.Result.Prediction} for {answer.Reasons[0].Column}");
            """";

        Assert.Equal("default for Debt ratio", GeneratedCode.BuildAndRun("Model.cs", Program, needs: []));
    }

    [Fact]
    public void JSON_binds_by_either_name_and_null_is_missing()
    {
        Loans.Write("t.csv", 300, seed: 1);
        Run("train t.csv --no-stock");
        const string Program = """"
            using System;
            using System.Text.Json;
            using System.Text.Json.Serialization;
            foreach (string json in new[]
            {
                """{ "Issued": "2024-03-01", "Annual income": null, "Debt ratio": 31.5, "Purpose": null, "Other": [1] }""",
                """{ "annualIncome": 5e4, "DebtRatio": "31.5%", "purpose": "car" }""",
                """{ "Debt ratio": "high" }""",
            })
            {
                try { Console.WriteLine(JsonSerializer.Serialize(JsonSerializer.Deserialize<SnvrgModel.ModelInput>(json))); }
                catch (JsonException e) { Console.WriteLine(e.Message); }
            }

            var strict = new JsonSerializerOptions { UnmappedMemberHandling = JsonUnmappedMemberHandling.Disallow };
            try { JsonSerializer.Deserialize<SnvrgModel.ModelInput>("""{ "Purpos": "car" }""", strict); }
            catch (JsonException e) { Console.WriteLine(e.Message); }
            """";

        Assert.Equal(
            [
                """{"Issued":"2024-03-01T00:00:00","Annual income":null,"Debt ratio":31.5,"Purpose":""}""",
                """{"Issued":null,"Annual income":50000,"Debt ratio":31.5,"Purpose":"car"}""",
                "The column 'Debt ratio' holds numbers, not 'high'.",
                "The model has no column 'Purpos'.",
            ],
            GeneratedCode.BuildAndRun("model/Model.cs", Program, needs: []).TrimEnd().Split(Environment.NewLine));
    }

    [Theory]
    [InlineData("1.234", 1.234f)]
    [InlineData("\"1.234\"", 1234)]
    [InlineData("\"1,5\"", 1.5f)]
    [InlineData("\"1.5\"", 1.5f)]
    public void Under_decimal_commas_a_JSON_string_is_read_as_a_cell_if_it_can_be_one(string json, float expected) => Assert.Equal(
        expected, new JsonColumn(new ColumnRule("x", "x", ColumnKind.Number, DecimalMark.Comma), "X").Number(JsonElement.Parse(json)));

    [Theory]
    [InlineData("--label y --ignore note --recall 0.95", false)]
    [InlineData("--label y", true)]
    [InlineData("--label town --ignore note", false)]
    [InlineData("--label size", true)]
    [InlineData("--label y --ignore note --model mlp --passes 10 --costs 1,5", false)]
    [InlineData("--label town --model mlp --passes 10", true)]
    [InlineData("--label y --ignore note --model table --passes 10 --costs 1,5", false)]
    [InlineData("--label town --model table --passes 10", true)]
    [InlineData("--label size --ignore note --model table --passes 10 --loss tweedie", false)]
    [InlineData("--label size --ignore note --loss tweedie", false)]
    public void ONNX_Runtime_gives_the_tools_predictions(string options, bool rowByRow)
    {
        string[] words = ["Great", "awful", "café", "fine!", "the", "a", "très", "x|y", "ok😀"];
        string Row(int i, string town, string note) =>
            $"{(i % 9 == 0 ? "" : 100 * Noise(i))},{town},{new DateTime(2024, 1, 1).AddDays(i):yyyy-MM-dd},\"[{Noise(i, 3)}, "
            + $"{Noise(i, 4)}]\",{note}," +
            $"{Noise(i, 5)},{(Noise(i) + Noise(i, 2) + (note.Contains("awful") ? 0.5 : 0) + (i % 3 / 4.0) > 1.4 ? "yes" : "no")}";
        string Note(int i) => i % 11 == 0
            ? ""
            : string.Join(' ', Enumerable.Range(0, 2 + (i % 5)).Select(place => words[(int)(Noise(i, 10 + place) * 8.99)]));
        const string Header = "size,town,day,list,note,Score,y";
        Write("t.csv", Header, 300, i => Row(i, new[] { "Bath", "Hull", "York" }[i % 3], Note(i)));
        string[] odd = ["", "q", "совсем другие слова", "Great  unseen awful", "awful 😀 the ok😀"];
        Write("new.csv", Header, 60, i =>
            Row(i + 300, new[] { "Bath", "", "Leeds", "york" }[i % 4], i < odd.Length ? odd[i] : Note(i + 300)));
        Run($"train t.csv --no-stock {options} {(rowByRow ? "--text note" : "")}");
        string printed = Run("export model --out m.onnx").Output;
        Run("predict model new.csv");
        string[][] expected = [.. ReadCsv("predictions.csv").Skip(1).Select(row => row[7..])];

        var model = SavedModel.Load("model");
        ArrayColumn[] inputs = CleanFile.Read(model.Inputs, "new.csv", labelled: false, Options, file => file.Batches.Single().Inputs);
        Assert.All(inputs, input => Assert.Contains($"\n{input.Name}  ", printed));
        using var session = new InferenceSession("m.onnx");
        string numbersName = model.Rules.Classes.Length == 2 ? "Probability.output" : "Score.output";
        List<float> numbers = [];
        List<string> labels = [];
        foreach (int[] rows in Enumerable.Range(0, expected.Length).Chunk(rowByRow ? 1 : expected.Length))
        {
            using var results = session.Run([.. inputs.Select(input => Tensor(input.Select(rows), rows.Length))]);
            numbers.AddRange(results.Single(result => result.Name == numbersName).AsEnumerable<float>());
            labels.AddRange(results.SingleOrDefault(result => result.Name == "PredictedLabel.output")?.Value switch
            {
                Tensor<bool> flags => flags.Select(flag => model.Rules.Classes[flag ? 1 : 0]),
                Tensor<string> names => names,
                _ => [],
            });
        }

        Assert.Contains($"\n{numbersName}  ", printed);
        Assert.All(
            expected.SelectMany(row => row[^(numbers.Count / expected.Length)..]).Select(Number).Zip(numbers),
            pair => Assert.Equal(pair.First, pair.Second, 1e-4 * Math.Max(1, Math.Abs(pair.First))));
        Assert.Equal(model.Rules.Classes is [] ? [] : expected.Select(row => row[0]), labels);
    }

    [Theory]
    [InlineData("bars", "--size 16 --passes 3")]
    [InlineData("t.svm", "")]
    [InlineData("t.csv", "")]
    public void Pictures_LibSvm_rows_and_an_earlier_model_export_too(string file, string options)
    {
        Drawings.Write("bars", 5, SKColors.Red, SKColors.White);
        File.WriteAllLines("t.svm", Enumerable.Range(0, 30).Select(i => $"{Noise(i) + (i % 3)} 1:{Noise(i)} {2 + (i % 3)}:1"));
        File.WriteAllText("t.csv", "size,colour\n3,red\n,blue\n");
        bool earlier = file == "t.csv";
        string path = earlier ? Path.Combine(AppContext.BaseDirectory, "Fixtures", "price-v1.zip") : "model/model.zip";
        if (!earlier)
            Run($"train {file} --no-stock {options}");
        File.Copy(path, "m.zip");
        Run("export m.zip");
        Run($"predict m.zip {file}");
        double[] expected = [.. ReadCsv("predictions.csv").Skip(1).Select(row => Number(row[^1]))];

        ArrayColumn[] inputs = CleanFile.Read(SavedModel.Load(path).Inputs, file, false, Options, clean => clean.Batches.Single().Inputs);
        using var session = new InferenceSession("model.onnx");
        using var results = session.Run([.. inputs.Select(input => Tensor(input, expected.Length))]);
        Assert.Equal(
            expected,
            results[^1].AsEnumerable<float>().Select(value => (double)value),
            (first, second) => Math.Abs(first - second) < 1e-4 * Math.Max(1, first));
    }

    [Fact]
    public void No_flipped_bit_changes_a_prediction()
    {
        Loans.Write("t.csv", 100, seed: 1, bias: -1);
        Run("train t.csv --no-stock");
        byte[] whole = File.ReadAllBytes("model/model.zip");
        string Outcome(string path)
        {
            Result result = Try($"predict {path} t.csv");
            return result.ExitCode == 0 ? File.ReadAllText("predictions.csv") : result.Error;
        }

        string expected = Outcome("model");
        for (int position = 0; position < whole.Length; position += 37)
        {
            File.WriteAllBytes("bad.zip", [.. whole.Select((value, i) => i == position ? (byte)(value ^ (1 << (i % 8))) : value)]);
            string outcome = Outcome("bad.zip");
            Assert.True(
                outcome == expected || outcome.StartsWith("'bad.zip' is damaged", StringComparison.Ordinal), $"{position}: {outcome}");
        }
    }

    [Fact]
    public void A_folder_that_cannot_be_written_is_refused_before_training()
    {
        Loans.Write("t.csv", 100, seed: 1, bias: -1);
        Directory.CreateDirectory("taken/report.html");

        Assert.Contains("Cannot write to 't.csv/model'", Refusal("train t.csv --out t.csv/model"));
        Assert.Contains("report.html' is a folder", Refusal("train t.csv --out taken"));
    }

    [Fact]
    public void The_model_is_saved_before_the_results_are_shown_and_an_older_report_does_not_outlive_its_model()
    {
        Loans.Write("t.csv", 100, seed: 1, bias: -1);
        Directory.CreateDirectory("model");
        File.WriteAllText("model/report.html", "of an older model");
        TextWriter standardOutput = Console.Out;
        Console.SetOut(new FailingAtTheVerdict());
        try
        {
            Assert.Equal(1, Tool.Run(["train", "t.csv", "--no-stock"]));
        }
        finally
        {
            Console.SetOut(standardOutput);
        }

        Assert.Equal(["Model.cs", "model.zip"], Directory.GetFiles("model").Select(Path.GetFileName).Order(StringComparer.Ordinal));
        Assert.Equal(100, Predict("t.csv").Length);
    }

    [Fact]
    public void Running_out_of_memory_is_one_line()
    {
        // One allocation is too large. Many small ones can exhaust the runtime's own threads first, and it then ends the process.
        Write("t.csv", "a,y", 50, i => $"{Noise(i)},{Noise(i, 1)}");
        string tool = Path.Combine(AppContext.BaseDirectory, "snvrg.dll");
        var start = new ProcessStartInfo("dotnet", [tool, "train", "t.csv", "--label", "y", "--hidden", "7000,7000"])
        {
            RedirectStandardError = true,
            Environment = { ["DOTNET_GCHeapHardLimit"] = "0x8000000" },
        };
        using Process process = Process.Start(start);

        Assert.StartsWith("There is not enough memory", Assert.Single(process.StandardError.ReadToEnd().TrimEnd().Split('\n')));
        process.WaitForExit();
        Assert.Equal(1, process.ExitCode);
    }

    [Fact]
    public void The_tool_rolls_forward_and_its_notices_name_every_package_that_it_bundles()
    {
        static JsonElement Json(string file) => JsonElement.Parse(File.ReadAllText(Path.Combine(AppContext.BaseDirectory, file)));
        string notices = File.ReadAllText(Path.Combine(AppContext.BaseDirectory, "licenses.md"));
        string[] packages = [.. Json("snvrg.deps.json").GetProperty("libraries").EnumerateObject()
            .Where(library => library.Value.GetProperty("type").GetString() == "package").Select(library => library.Name.Split('/')[0])];

        Assert.Equal("Major", Json("snvrg.runtimeconfig.json").GetProperty("runtimeOptions").GetProperty("rollForward").GetString());
        Assert.Contains("ParquetSharp", packages);
        Assert.All(packages, package => Assert.Matches($" {package.Split(".NativeAssets")[0]}[, ]", notices));
    }

    private static NamedOnnxValue Tensor(ArrayColumn column, int rows) => column is ArrayColumn<ReadOnlyMemory<char>> { Values: var texts }
        ? NamedOnnxValue.CreateFromTensor(
            column.Name, new DenseTensor<string>(
                texts.Select(text => column.Name == "note" ? $"{text}".ToLowerInvariant() : $"{text}").ToArray(), [rows, 1]))
        : NamedOnnxValue.CreateFromTensor(
            column.Name, new DenseTensor<float>(column.Numbers.ToArray(), [rows, column.Numbers.Count() / rows]));

    private sealed class FailingAtTheVerdict : StringWriter
    {
        public override void WriteLine(string value)
        {
            if (value.StartsWith("Verdict", StringComparison.Ordinal))
                throw new IOException("The pipe is closed.");
        }
    }
}
