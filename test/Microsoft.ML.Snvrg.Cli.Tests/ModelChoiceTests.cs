using Microsoft.ML.Snvrg.Cli.Fitting;

namespace Microsoft.ML.Snvrg.Cli.Tests;

public sealed class ModelChoiceTests : Workbench
{
    private static void WriteTable(string path, bool curved) => Write(path, "a,b,y", 400, i =>
        $"{Noise(i)},{Noise(i, 1)},{(curved ? 20 * Math.Pow(Noise(i) - 0.5, 2) : 5 * Noise(i)) + Noise(i, 1) + Noise(i, 2)}");

    [Theory]
    [InlineData(true, "the table network")]
    [InlineData(false, "linear")]
    public void Auto_keeps_the_better_and_the_test_file_has_no_say(bool curved, string kept)
    {
        WriteTable("t.csv", curved);
        WriteTable("other.csv", !curved);
        string output = Run("train t.csv --label y --model auto --no-stock --test other.csv").Output;

        Assert.Matches($"The saved model is {kept} .* --model auto chose it", output);
        Assert.DoesNotContain("or --model auto", output);
        Assert.Equal(curved, File.ReadAllText("model/Model.cs").Contains("It needs Microsoft.ML.Snvrg"));
    }

    [Fact]
    public void The_default_stays_a_line_and_says_that_the_network_does_better()
    {
        WriteTable("t.csv", curved: true);

        Assert.Matches(
            @"(?s)the table network's RMS error is \d+% lower: try --model auto.*model is linear", Run("train t.csv --label y").Output);
    }

    [Fact]
    public void An_MLP_without_sizes_is_the_one_of_128_and_64()
    {
        WriteTable("t.csv", curved: true);
        string[] With(string options)
        {
            Run($"train t.csv --label y --passes 5 --no-stock {options}");
            return Predict("t.csv");
        }

        Assert.Equal(With("--hidden 128,64"), With("--model mlp"));
        Assert.NotEqual(With("--model table"), With("--model mlp"));
    }

    [Theory]
    [InlineData(0.9, 1.05, true)]
    [InlineData(0.98, 1.1, false)]
    public void A_network_has_to_win_by_a_standard_error(double ratio, double high, bool wins) =>
        Assert.Equal(wins, new Comparison(ratio, ratio * ratio / high, high).IsLikelyBetter);
}
