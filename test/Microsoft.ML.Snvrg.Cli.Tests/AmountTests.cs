using Microsoft.ML.OnnxRuntime;
using Microsoft.ML.OnnxRuntime.Tensors;
using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>Counts, amounts, quantiles, intervals and weights.</summary>
public sealed class AmountTests : Workbench
{
    private static double Rate(int row) => Math.Exp((3 * Noise(row)) - 2);

    private static double Years(int row) => row % 50 == 0 ? 0 : 0.1 + (3 * Noise(row, 1));

    // The exposure is under a name that the model writes too.
    private static void WritePolicies(string path = "t.csv", int rows = 1500, double scale = 1)
    {
        var random = new Random(rows);
        int Count(double mean) => (mean += Math.Log(1 - random.NextDouble())) < 0 ? 0 : 1 + Count(mean);
        Write(path, "x,Score,claims", rows, i => $"{Noise(i)},{Years(i)},{Count(scale * Rate(i) * Years(i))}");
    }

    // The label is even between 10x and 30x.
    private static void WriteFan(string path, int rows, int first = 0) =>
        Write(path, "x,y", rows, i => $"{Noise(first + i)},{Noise(first + i) * (10 + (20 * Noise(first + i, 1)))}");

    private static string RunModel(string members, string[] needs) => GeneratedCode.BuildAndRun(
        "model/Model.cs",
        $$"""
        using System;
        using System.Linq;
        using var model = new SnvrgModel.Model("model/model.zip");
        string[][] rows = [.. System.IO.File.ReadLines("new.csv").Select(line => line.Split(','))];
        foreach (string[] row in rows[1..])
        {
            var input = model.Read(name => row[Array.IndexOf(rows[0], name)]);
            var output = model.Predict(input);
            Console.Write(FormattableString.Invariant($"{{members}}|"));
        }
        """,
        needs).TrimEnd('|');

    /// <summary>Each input and output comes with its column in predictions.csv.</summary>
    private static void AssertOnnx((string Name, int Column)[] inputs, (string Name, int Column)[] outputs)
    {
        string printed = Run("export model").Output;
        string[][] rows = ReadCsv("predictions.csv")[1..];
        float[] Values(int column) => Array.ConvertAll(rows, row => (float)Number(row[column]));
        using var session = new InferenceSession("model.onnx");
        using var results = session.Run([.. inputs.Select(input =>
            NamedOnnxValue.CreateFromTensor(input.Name, new DenseTensor<float>(Values(input.Column), [rows.Length, 1])))]);
        foreach ((string name, int column) in outputs)
        {
            float[] given = [.. results.Single(result => result.Name == $"{name}.output").AsEnumerable<float>()];
            Assert.Contains($"\n{name}.output ", printed);
            Assert.Equal(Values(column), given, (ours, theirs) => Math.Abs(ours - theirs) < 1e-3);
        }
    }

    [Theory]
    [InlineData("", 0.1)]
    [InlineData("--model sparse --no-stock", 0.1)]
    [InlineData("--model mlp --passes 40 --no-stock", 0.25)]
    [InlineData("--model table --passes 40 --no-stock", 0.25)]
    public void With_an_exposure_the_prediction_is_the_rows_expected_count(string options, double tolerance)
    {
        WritePolicies();
        Result result = Run($"train t.csv --label claims --exposure Score {options}");
        double[] expected = [.. Predict("t.csv").Select(Number)];

        Assert.Contains("exposure of 0 in 'Score': 30 of 1,500", result.Error);
        Assert.Contains("better than doing nothing: its Poisson deviance", result.Output);
        Assert.InRange(expected.Select((count, i) => Math.Abs(count - (Rate(i) * Years(i)))).Sum() / expected.Sum(), 0, tolerance);
        Assert.Equal(0, expected[50]);
        if (options.Length == 0)
            Assert.Equal(Number(PrintedRow(result, "L-BFGS Poisson")[1]), Number(PrintedRow(result, "SNVRG")[1]), 0.02);

        File.WriteAllText("new.csv", "x,Score\n0.9,2\n0.1,0.5\n1e30,3\n1e30,0\n");
        Run("predict model new.csv --reasons 1");
        string[][] rows = ReadCsv("predictions.csv")[1..];
        Assert.All(rows, row => Assert.True(float.IsFinite((float)Number(row[2]))));
        Assert.Equal(
            rows.Select(row => $"{row[2]} {row[3].Split(' ')[0]}"),
            RunModel("{output.Prediction} {model.Explain(input, 1)[0].Column}", options.Contains("passes") ? ["Microsoft.ML.Snvrg"] : [])
                .Split('|'));

        Run("predict model t.csv");
        AssertOnnx([("x", 0), ("Score (exposure)", 1)], [("Prediction", 3)]);
    }

    [Fact]
    public void A_test_file_and_evaluate_give_the_same_deviance_and_check_the_exposure()
    {
        WritePolicies();
        WritePolicies("new.csv", 400);
        Result trained = Run("train t.csv --label claims --exposure Score --power 1.3 --test new.csv --no-stock");

        Assert.Contains("Tweedie deviance at 1.3", trained.Output);
        Assert.Equal(PrintedRow(trained, "SNVRG"), PrintedRow(Run("evaluate model new.csv"), "SNVRG"));
        File.WriteAllText("new.csv", "x,Score\n0.5,1\n0.5,\n");
        Assert.Contains("line 3 has nothing in column 'Score', and an exposure must be", Refusal("predict model new.csv"));
        Assert.Throws<ArgumentOutOfRangeException>(() => Amounts.Expected(1, exposure: float.NaN));
    }

    // By hand, from the formulas. With an exposure of 4, the rates are 1 and 0.25.
    [Theory]
    [InlineData(1f, null, 4, 1, 5.090355)]
    [InlineData(1f, null, 0, 1, 2)]
    [InlineData(1.5f, null, 4, 1, 4)]
    [InlineData(1.5f, null, 4, 4, 8)]
    [InlineData(2f, null, 4, 1, 3.227411)]
    [InlineData(null, 0.9f, 4, 1, 2.7)]
    [InlineData(null, 0.9f, 0, 1, 0.1)]
    public void The_loss_of_predicting_1_is_the_textbooks(float? power, float? quantile, float label, float exposure, double loss) =>
        Assert.Equal(loss, new Yardstick(power, quantile).Loss(label, new Prediction(1, [], Exposure: exposure)), 1e-5);

    [Theory]
    [InlineData("poisson", 0, true)]
    [InlineData("tweedie", 0, false)]
    [InlineData("gamma", 0.01, false)]
    public void Negative_predictions_of_a_label_that_never_is_get_a_hint_that_works(string loss, double least, bool whole)
    {
        Write("t.csv", "x,y", 400, i =>
            $"{Noise(i)},{Math.Max(least, Math.Round(Math.Exp(5 * Noise(i)) * Noise(i, 1) - 1, whole ? 0 : 2))}");

        Assert.Contains($"of the predictions are: try --loss {loss}", Run("train t.csv --label y --no-stock").Output);
        Assert.DoesNotContain("never negative", Run($"train t.csv --label y --no-stock --loss {loss}").Output);
        Assert.All(Predict("t.csv"), amount => Assert.True(Number(amount) > 0));
    }

    [Fact]
    public void A_quantile_has_its_share_of_the_labels_below_it()
    {
        WriteFan("t.csv", 1500);
        File.WriteAllText("new.csv", "x\n0.5\n");
        Result result = Run("train t.csv --label y --quantile 0.9 --no-stock");

        Assert.Contains("its pinball loss at 0.9 is", result.Output);
        Assert.InRange(Number(PrintedRow(result, "SNVRG")[2]), 86, 94);
        Assert.Equal(14, Number(Predict("new.csv").Single()), 0.4);
    }

    [Theory]
    [InlineData("")]
    [InlineData("--loss tweedie --folds 3")]
    [InlineData("--model mlp --passes 40 --test new.csv")]
    public void An_interval_follows_the_row_and_holds_its_share_of_new_labels(string options)
    {
        WriteFan("t.csv", 1500);
        WriteFan("new.csv", 1000, first: 1500);
        Result result = Run($"train t.csv --label y --interval 0.8 --no-stock {options}");
        Run("predict model new.csv");
        string[][] written = ReadCsv("predictions.csv");
        double[][] rows = [.. written.Skip(1).Select(row => Array.ConvertAll(row, Number))];
        double Width(double from) => rows.Where(row => row[0] > from && row[0] < from + 0.2).Average(row => row[4] - row[3]);
        double share = rows.Average(row => row[3] <= row[1] && row[1] <= row[4] ? 100 : 0);

        Assert.Equal(["x", "y", "Prediction", "Lower", "Upper"], written[0]);
        Assert.InRange(share, 76, 85);
        Assert.True(Width(0.8) > 3 * Width(0));
        Assert.Matches(@"SNVRG +80.0% +(7[4-9]|8[0-6])\.", result.Output);
        Assert.Matches($"SNVRG +80.0% +{share:F1}%", Run("evaluate model new.csv").Output);
        Assert.Equal(
            written.Skip(1).Select(row => string.Join(' ', row[2..])),
            RunModel("{output.Prediction} {output.Lower} {output.Upper}", options.Contains("mlp") ? ["Microsoft.ML.Snvrg"] : [])
                .Split('|'));

        AssertOnnx([("x", 0)], [("Score", 2), ("Lower", 3), ("Upper", 4)]);
    }

    [Theory]
    [InlineData("")]
    [InlineData("--power 1.1 --test new.csv")]
    public void With_an_exposure_an_interval_holds_its_share_of_short_and_of_long_ones(string options)
    {
        WritePolicies(scale: 30);
        WritePolicies("new.csv", 2000, scale: 30);
        Result result = Run($"train t.csv --label claims --exposure Score --interval 0.8 --no-stock {options}");
        Run("predict model new.csv");
        string[][] written = ReadCsv("predictions.csv")[1..];
        double[][] rows = Array.ConvertAll(written, row => Array.ConvertAll(row, Number));
        double Share(double from) =>
            rows.Where(row => row[1] > from && row[1] < from + 1).Average(row => row[4] <= row[2] && row[2] <= row[5] ? 100 : 0);

        Assert.All([0, 1, 2], from => Assert.InRange(Share(from), 74, 86));
        Assert.Equal([0, 0, 0], rows[50][3..]);
        Assert.Matches(@"SNVRG +80.0% +(7[4-9]|8[0-6])\.", result.Output);
        Assert.Equal(written.Select(row => string.Join(' ', row[4..])), RunModel("{output.Lower} {output.Upper}", []).Split('|'));
        AssertOnnx([("x", 0), ("Score (exposure)", 1)], [("Prediction", 3), ("Lower", 4), ("Upper", 5)]);
    }

    [Fact]
    public void Where_events_are_rare_even_the_riskiest_rows_may_have_none()
    {
        WritePolicies(scale: 0.1);
        Run("train t.csv --label claims --exposure Score --interval 0.8 --no-stock");

        Assert.InRange(Predict("t.csv", column: "Lower").Count(lower => lower != "0"), 0, 15);
    }

    [Theory]
    [InlineData(5, 1, 0.5, 0.5, 5.5)]
    [InlineData(1, 5, -3, 3, 3)]
    [InlineData(-4, -2, 1, 0, 0)]
    public void Bounds_never_cross(float first, float second, float margin, float lower, float upper) =>
        Assert.Equal((lower, upper), Amounts.Bounds(first, second, new IntervalRule(0.9, margin, Floor: 0)));

    [Fact]
    public void Weights_count_in_training_and_in_the_results()
    {
        // The heavy rows lie on 10x, and the light ones 10 above them.
        Write("t.csv", "x,w,y", 600, i => $"{Noise(i)},{(i == 1 ? 0 : i % 2 == 0 ? 900 : 100)},{(10 * Noise(i)) + (i % 2 * 10)}");
        File.WriteAllText("new.csv", "x,y\n0.5,6\n0.5,9\n");
        Result result = Run("train t.csv --label y --weight w --loss squared");

        Assert.Contains("weight of 0 in 'w': 1 of 600", result.Error);
        Assert.Equal(6, Number(Predict("new.csv")[0]), 0.2);
        Assert.Equal(3, Number(PrintedRow(result, "SNVRG")[1]), 0.4);
        Assert.Equal(3, Number(PrintedRow(result, "FastTree")[1]), 0.7);
        Assert.Equal(3, Number(PrintedRow(Run("evaluate model t.csv"), "SNVRG")[1]), 0.1);
        Assert.Contains("no column 'w' of weights", Run("evaluate model new.csv").Error);
    }

    [Fact]
    public void Weights_move_a_classifiers_probabilities()
    {
        Write("t.csv", "x,w,y", 400, i => $"{Noise(i)},{(i % 2 == 0 ? 4 : 1)},{(i % 2 == 0 ? "yes" : "no")}");
        Result result = Run("train t.csv --label y --weight w --no-stock");

        Assert.Equal("20.00%", PrintedRow(result, "Always the commonest class")[1]);
        Assert.Equal(0.8, Predict("t.csv", column: "Probability_yes").Average(Number), 0.03);
    }

    [Theory]
    [InlineData("--label minus --loss poisson", "line 5 has -1 for 'minus'")]
    [InlineData("--label y --loss gamma", "line 2 has 0 for 'y', and --loss gamma needs labels above 0")]
    [InlineData("--label y --exposure minus", "line 5 has -1 in column 'minus', and an exposure must be")]
    [InlineData("--label y --weight minus", "line 5 has -1 in column 'minus', and a weight must be")]
    [InlineData("--label y --exposure word", "column 'word'")]
    [InlineData("--label y --exposure y", "--label and --exposure name the same column")]
    [InlineData("--label y --exposure x --loss huber", "--exposure needs --loss poisson")]
    [InlineData("--label y --power 3", "--power takes a number from 1 to 2")]
    [InlineData("--label y --power 1.5 --loss gamma", "--power needs --loss tweedie")]
    [InlineData("--label y --quantile 90", "--quantile takes a share")]
    [InlineData("--label y --interval 0.99", "needs 99 left-out rows")]
    [InlineData("--label y --loss poisson --task multiclass", "--loss poisson is for a label of amounts")]
    [InlineData("--label word --weight x --recall 0.8", "does not go with --weight")]
    public void A_mistake_is_named_before_training(string options, string cause)
    {
        Write("t.csv", "x,minus,word,y", 40, i => $"{Noise(i)},{(i == 3 ? -1 : i % 7)},{(i % 2 == 0 ? "a" : "b")},{i % 5}");

        Assert.Contains(cause, Refusal($"train t.csv {options}"));
        Assert.False(Directory.Exists("model"));
    }
}
