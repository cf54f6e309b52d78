namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>Headers of more than one row.</summary>
public sealed class HeaderTests : Workbench
{
    private const string Survey = "Id,Breakfast?,Drinks?,,Rank them,,Riser\n,Response,Tea,Coffee,Tea,Coffee,Response";
    private const string Responses = "Id,Breakfast?,Tea?,Coffee?,First,Second,Riser\n,Response,,,,,Response";

    [Theory]
    [InlineData(Survey, "Id|Breakfast?|Drinks? Tea|Drinks? Coffee|Rank them Tea|Rank them Coffee|Riser")]
    [InlineData(Responses, "Id|Breakfast?|Tea?|Coffee?|First|Second|Riser")]
    [InlineData(",,Drinks,,Rank,,\nId,Meal,Tea,Coffee,Tea,Coffee,Riser", "Id|Meal|Drinks Tea|Drinks Coffee|Rank Tea|Rank Coffee|Riser")]
    [InlineData("Id,Habits,,,,,Riser\n,Meal,Tea,Coffee,,,Response", "Id|Habits Meal|Habits Tea|Habits Coffee|Column5|Column6|Riser")]
    [InlineData("Id,Q1,Q2,Q3,Q4,Q5,Q6\nWho?,Meal?,Tea?,Coffee?,Best?,Next?,Up?\nq0,q1,q2,q3,q4,q5,q6", "Id|Q1|Q2|Q3|Q4|Q5|Q6")]
    [InlineData("Report,May,,,,,\n,Meal,Tea,Coffee,First,Second,Riser", "Column1|Meal|Tea|Coffee|First|Second|Riser")]
    public void Its_rows_make_one_header_and_no_data(string header, string names)
    {
        Write("t.csv", header, 40, Answers);
        string[][] cells = ReadCells("t.csv");

        Assert.Equal(names.Split('|'), cells[0]);
        Assert.Equal(Enumerable.Range(0, 40).Select(Answers), cells[1..].Select(row => string.Join(',', row)));
    }

    [Theory]
    [InlineData(Survey)]
    [InlineData(Responses)]
    public void Prediction_finds_the_same_header_above_a_few_rows(string header)
    {
        Write("t.csv", header, 40, Answers);
        Write("new.csv", header, 2, Answers);
        Run("train t.csv --label Riser --no-stock");

        Assert.Equal(["Late", "Early"], Predict("new.csv"));
    }

    [Theory]
    [InlineData("purple,small,yes")]
    [InlineData("RED,SMALL,YES")]
    public void A_first_row_with_an_odd_word_is_data(string row)
    {
        Write("t.csv", $"colour,size,y\n{row}", 40, i => i % 2 == 0 ? "red,small,yes" : "blue,large,no");
        Assert.Equal(row.Split(','), ReadCells("t.csv")[1]);
    }

    [Fact]
    public void A_bound_in_the_first_row_is_data()
    {
        Write("t.csv", "nitrate,site\n<0.5,first", 20, i => $"{Noise(i)},s{i}");
        Assert.Equal(["<0.5", "first"], ReadCells("t.csv")[1]);
    }

    private static string Answers(int i) =>
        $"{900 + (7 * i)},{(i % 2 == 0 ? "No" : "Yes")},{(i % 3 == 0 ? "" : "Tea")},{(i % 5 == 0 ? "" : "Coffee")}," +
        $"{1 + (i % 3)},{3 - (i % 3)},{(i % 2 == 0 ? "Late" : "Early")}";
}
