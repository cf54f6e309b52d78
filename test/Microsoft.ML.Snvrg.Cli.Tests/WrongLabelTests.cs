using System.Text.RegularExpressions;
using SkiaSharp;

namespace Microsoft.ML.Snvrg.Cli.Tests;

public sealed class WrongLabelTests : Workbench
{
    private const string List = "model/suspect-labels.csv";
    private static readonly string[] Kinds = ["=cat", "dog", "eel"];

    // A quarter of the first class is labelled as the second. Row i stands on line i + 2.
    private static bool IsWrong(int row) => row % 12 == 0;

    private static void WritePets() => Write("t.csv", "id,x,z,note,y", 600, i =>
        $"p{i},{(i % 3 == 0 ? 1 : 0) + (Noise(i) / 2)},{(i % 3 == 1 ? 1 : 0) + (Noise(i, 1) / 2)}," +
        $"<b>seen</b> on day {i % 7},{Kinds[IsWrong(i) ? 1 : i % 3]}");

    [Theory]
    [InlineData("")]
    [InlineData("--ignore id")]
    public void The_list_shows_each_row_and_the_mistake_and_comes_back_as_corrections(string options)
    {
        WritePets();
        byte[] data = File.ReadAllBytes("t.csv");
        Result first = Run($"train t.csv --text note --no-stock {options}");
        string[][] list = ReadCsv(List);

        Assert.Equal(["Line", "Label", "Proposed", "id", "note"], list[0]);
        Assert.InRange(list.Length - 1, 45, 50);
        Assert.All(list[1..], row =>
        {
            int i = (int)Number(row[0]) - 2;
            Assert.True(IsWrong(i));
            Assert.Equal(["dog", "'=cat", $"p{i}", $"<b>seen</b> on day {i % 7}"], row[1..]);
        });
        Assert.InRange(Number(Regex.Match(first.Output, @"Share of them\n.*\n=cat +dog +(\S+)").Groups[1].Value), 20, 30);
        Assert.InRange(Number(Regex.Match(first.Output, @"About (\S+) of the labels look wrong").Groups[1].Value), 6, 11);
        Assert.Contains("<td>&lt;b&gt;seen", File.ReadAllText("model/report.html"));

        File.Copy(List, "fixes.csv");
        Result second = Run("train t.csv --ignore note --no-stock --corrections fixes.csv");
        Assert.Contains($"changed {list.Length - 1} labels", second.Error);
        Assert.InRange(Number(PrintedRow(second, "SNVRG")[1]), 0, 2);
        Assert.Equal(data, File.ReadAllBytes("t.csv"));
    }

    [Theory]
    [InlineData("")]
    [InlineData("--model mlp --passes 30")]
    public void Nothing_is_claimed_of_a_chancy_outcome(string options)
    {
        Loans.Write("t.csv", 2000, seed: 1);
        string output = Run($"train t.csv --no-stock {options}").Output;

        Assert.Single(ReadCsv(List));
        Assert.DoesNotMatch("wrong|mistaken", output + File.ReadAllText("model/report.html"));
    }

    [Fact]
    public void An_amount_is_corrected_or_left_out_by_a_list_that_a_spreadsheet_saved()
    {
        Write("t.csv", "x,y", 200, i => $"{Noise(i)},{(i is 5 or 9 ? 9999 : (10 * Noise(i)) + Noise(i, 1))}");
        Run("train t.csv --no-stock");
        Assert.Equal([7, 11], ReadCsv(List)[1..].Select(row => Number(row[0])).Order());

        File.WriteAllText("fixes.csv", "Line;Label;Proposed\n7;9999;2,5\n11;9999;\n");
        float[] labels = Problems.Corrections.Apply(Read(), "fixes.csv", Options).Target.Values;
        Assert.Equal((2.5f, float.NaN), (labels[5], labels[9]));
        AssertNotice("changed 1 label and left out 1 row");
    }

    [Fact]
    public void A_class_that_was_a_typing_mistake_goes_when_it_is_corrected()
    {
        Write("t.csv", "x,y", 60, i => $"{Noise(i)},{(i == 4 ? "dgo" : Kinds[i % 3])}");
        File.WriteAllText("fixes.csv", "Line,Proposed\n6,Dog\n");

        Assert.Contains("into =cat, dog, eel:", Run("train t.csv --no-stock --corrections fixes.csv").Output);
    }

    [Fact]
    public void The_report_shows_a_suspect_picture()
    {
        static string PathOf(int i) => Path.Combine(Drawings.Classes[i % 2 == 1 != (i % 9 == 0) ? 1 : 0], $"{i}.png");
        string[] moved = [.. Enumerable.Range(0, 300).Where(i => i % 9 == 0).Select(PathOf)];
        Array.ForEach(Drawings.Classes, name => Directory.CreateDirectory($"bars/{name}"));
        for (int i = 0; i < 300; i++)
        {
            var paper = new SKColor(255, (byte)(230 + (i % 25)), (byte)(230 + (i / 25)));
            File.WriteAllBytes(Path.Combine("bars", PathOf(i)), Drawings.Bar(tall: i % 2 == 1, offset: 8 + (i % 5), SKColors.Red, paper));
        }

        Run("train bars --size 16 --model linear --no-stock");
        string[][] list = ReadCsv(List)[1..];
        MatchCollection shown = Regex.Matches(File.ReadAllText("model/report.html"), "<td><img alt=[^>]*base64,([^\"]+)");

        Assert.InRange(list.Length, 25, moved.Length);
        Assert.All(list, row => Assert.Contains(row[0], moved));
        Assert.Equal(list.Length, shown.Count);
        using var picture = SKBitmap.Decode(Convert.FromBase64String(shown[0].Groups[1].Value));
        Assert.Contains(SKColors.Red, picture.Pixels);

        File.Copy(List, "fixes.csv");
        Assert.Contains(
            $"changed {list.Length} labels", Run("train bars --size 16 --model linear --no-stock --corrections fixes.csv").Error);
    }

    [Theory]
    [InlineData("Line,Label,Proposed\n2,dog,cow", "on line 2, 'cow' in column 'Proposed' is none of")]
    [InlineData("Line,Label,Proposed\n999,dog,eel", "line 2 names line '999', which is not one row")]
    [InlineData("Line,Label,Proposed\n2,eel,=cat", "whose label is not 'eel'. The data has changed")]
    [InlineData("Line,Label,Proposed,id\n2,dog,eel,p12", "whose 'id' is not 'p12'. The data has changed")]
    [InlineData("Line,Label,Proposed\n2,dog,eel\n2,dog,dog", "line 2 gives another label")]
    [InlineData("Line,Label,Predicted\n2,dog,eel", "no column 'Proposed'")]
    public void Corrections_that_do_not_fit_the_data_are_refused(string list, string cause)
    {
        WritePets();
        File.WriteAllText("fixes.csv", list);

        Assert.Contains(cause, Refusal("train t.csv --corrections fixes.csv"));
        Assert.Contains("your edits would be lost", Refusal($"train t.csv --corrections {List}"));
    }
}
