using System.Globalization;
using Microsoft.ML;
using Microsoft.ML.Data;

namespace Samples.Tests;

/// <summary>Runs the sample as a user does, in a process of its own.</summary>
public sealed class TrainOnYourDataTests : IDisposable
{
    private readonly TemporaryFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void The_saved_classifier_predicts_from_raw_columns_without_a_label()
    {
        string output = Train(row => row.Size > 50 ? "big" : row.Colour == "red" ? "cherry" : "pea");
        using PredictionEngine<Item, NamedClass> engine = Load<NamedClass>();

        Assert.Contains("L-BFGS", output);
        Assert.Contains("'colour' is 'red'", output);
        Assert.Equal("big", engine.Predict(new Item { Size = 95, Colour = "never seen" }).PredictedLabel);
        Assert.Equal("cherry", engine.Predict(new Item { Size = 5, Colour = "red" }).PredictedLabel);
        Assert.Equal("pea", engine.Predict(new Item { Size = 5, Colour = "green" }).PredictedLabel);
    }

    [Fact]
    public void The_saved_regression_fills_a_missing_number_with_the_mean()
    {
        Train(row => (2 * row.Size + (row.Colour == "red" ? 30 : 0)).ToString(CultureInfo.InvariantCulture));
        using PredictionEngine<Item, Scored> engine = Load<Scored>();

        Assert.InRange(engine.Predict(new Item { Size = 10, Colour = "red" }).Score, 47, 53);
        Assert.InRange(engine.Predict(new Item { Size = float.NaN, Colour = "green" }).Score, 90, 110);
    }

    [Fact]
    public void The_positive_class_of_a_binary_model_is_announced()
    {
        string output = Train(row => row.Size > 75 ? "rare" : "common");
        using PredictionEngine<Item, Scored> engine = Load<Scored>();

        Assert.Contains("true for rare", output);
        Assert.True(engine.Predict(new Item { Size = 99, Colour = "red" }).Score > 0);
        Assert.True(engine.Predict(new Item { Size = 1, Colour = "red" }).Score < 0);
    }

    [Theory]
    [InlineData("", "Required argument")]
    [InlineData("absent.csv", "There is no file 'absent.csv'")]
    [InlineData("items.csv --lable kind", "--lable")]
    [InlineData("items.csv --label sort", "no column 'sort'")]
    [InlineData("items.csv --label colour --task regression", "line 2 has 'red'")]
    [InlineData("items.csv --header -1", "--header must be at least 0")]
    [InlineData("items.csv --encoding klingon", "--encoding klingon")]
    public void A_mistake_gets_one_line_and_a_failing_exit_code(string arguments, string cause)
    {
        WriteItems(row => row.Colour);
        (int exitCode, string output, string error) = Run(arguments);

        Assert.NotEqual(0, exitCode);
        Assert.Empty(output);
        Assert.Contains(cause, Assert.Single(error.TrimEnd().Split('\n')));
    }

    [Fact]
    public void Help_needs_no_file()
    {
        (int exitCode, string output, _) = Run("--help");

        Assert.Equal(0, exitCode);
        Assert.Contains("--label", output);
    }

    private void WriteItems(Func<Item, string> label) =>
        _folder.Write("items.csv", "size,colour,Score\n" + string.Concat(Enumerable.Range(0, 300)
        .Select(i => new Item { Size = i * 37 % 101, Colour = i % 2 == 0 ? "red" : "green" })
        .Select(item => string.Create(CultureInfo.InvariantCulture, $"{item.Size},{item.Colour},{label(item)}\n"))));

    // The label shares its name with a column that every ML.NET model writes.
    private string Train(Func<Item, string> label)
    {
        WriteItems(label);
        (int exitCode, string output, string error) = Run("items.csv --label score --out .");
        Assert.True(exitCode == 0, error);
        return output;
    }

    private PredictionEngine<Item, T> Load<T>()
        where T : class, new()
    {
        var ml = new MLContext();
        return ml.Model.CreatePredictionEngine<Item, T>(ml.Model.Load(Path.Combine(_folder.Path, "model.zip"), out _));
    }

    private (int ExitCode, string Output, string Error) Run(string arguments) => Sample.Run("TrainOnYourData", arguments, _folder.Path);

    private sealed class Item
    {
        [ColumnName("size")]
        public float Size { get; set; }

        [ColumnName("colour")]
        public string Colour { get; set; }
    }

    private sealed class NamedClass
    {
        public string PredictedLabel { get; set; }
    }

    private sealed class Scored
    {
        public float Score { get; set; }
    }
}
