using System.IO.Compression;
using Microsoft.ML.Snvrg.Cli.Reading;
using Microsoft.ML.Snvrg.Cli.Scoring;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>Predicts with saved models, which were trained on a table where price = 2 × size, and 30 more if the colour is red.</summary>
public sealed class PredictTests : Workbench
{
    public PredictTests()
    {
        foreach (string path in Directory.GetFiles(Path.Combine(AppContext.BaseDirectory, "Fixtures")))
            File.Copy(path, Path.GetFileName(path));
    }

    [Theory]
    [InlineData("size,colour\n10.5,red\n40,green\n")]
    [InlineData("note,Colour,SIZE,price\na,red,10.5,\nb,green,40,\n")]
    [InlineData("Prices for May\n\ncolour;size\nRed;10,5\n green ;40\nSource: the shop\n")]
    [InlineData("size\tcolour\r\n$10.50\tred\r\n40\tgreen")]
    public void Columns_are_matched_by_name_and_need_no_label(string table)
    {
        File.WriteAllText("new.csv", table);
        Assert.Equal([51, 80], Predict("new.csv", "price-v1.zip").Select(cell => Math.Round(Number(cell))));
    }

    [Fact]
    public void A_last_row_with_little_in_it_is_still_a_row()
    {
        File.WriteAllText("new.csv", "colour,size\n,\nred,\ngreen,10\nred,10\nred,\n");
        Assert.Equal(4, Predict("new.csv", "price-v1.zip").Length);
    }

    [Fact]
    public void Unseen_categories_are_counted()
    {
        Write("new.csv", "size,colour", 30_000, i => $"1,{(i % 3 == 0 ? $"c{i}" : i % 3 == 1 ? "red" : "")}");
        Assert.Contains(
            "'colour' has a category that training never saw in 10,000 rows, such as 'c0', 'c3', 'c6'.",
            Run("predict price-v1.zip new.csv").Error);
    }

    [Fact]
    public void An_input_may_have_the_name_of_an_output()
    {
        Write("t.csv", "Score,PredictedLabel,y", 30, i => $"{Noise(i)},{"abc"[i % 3]},{"pqr"[i % 3]}");
        Run("train t.csv --no-stock");

        Assert.Equal(["p", "q", "r"], Predict("t.csv")[..3]);
        Assert.Empty(Run("predict model t.csv").Error);
    }

    [Theory]
    [InlineData("size,color", "1,red", "no column 'colour', which the model needs. Its columns are size, color")]
    [InlineData("size,colour", "big,red", "on line 30001, column 'size' holds numbers, not 'big'")]
    [InlineData("size,colour", "1,red,5", "line 30001 has 3 cells")]
    public void A_fault_is_named_and_leaves_the_earlier_output_whole(string header, string lastRow, string cause)
    {
        Write("new.csv", header, 30_000, i => i == 29_999 ? lastRow : "1,red");
        Directory.CreateDirectory("out");
        File.WriteAllText("out/p.csv", "earlier");

        Assert.Contains(cause, Refusal("predict price-v1.zip new.csv --out out/p.csv"));
        Assert.Equal("earlier", File.ReadAllText(Assert.Single(Directory.GetFiles("out"))));
    }

    [Theory]
    [InlineData("predict price-v1.zip new.csv --out new.csv", "would write over")]
    [InlineData("predict price-v1.zip new.csv --out .", "is a folder")]
    [InlineData("predict new.csv price-v1.zip", "The model comes first")]
    [InlineData("predict absent.zip new.csv", "There is no model 'absent.zip'")]
    [InlineData("predict earlier-libsvm.zip new.csv", "trained on a LIBSVM file")]
    [InlineData("evaluate price-v1.zip new.csv", "no column 'price'")]
    [InlineData("evaluate earlier-regression.zip new.csv", "pass --label")]
    public void A_mistaken_command_gets_one_line(string arguments, string cause)
    {
        File.WriteAllText("new.csv", "size,colour\n1,red\n");
        Assert.Contains(cause, Refusal(arguments));
    }

    [Fact]
    public void Memory_does_not_grow_with_the_file()
    {
        // Kept, the rows between the two readings would take over 30 MB.
        Write("new.csv", "size,colour,note", 200_000, i => $"{i}.5,c{i},a note of some length about row {i}");
        var model = SavedModel.Load("price-v1.zip");
        long[] held = CleanFile.Read(model.Inputs, "new.csv", labelled: false, new ReadOptions { Notice = _ => { } }, file =>
            file.Batches.SelectMany(batch => batch.Rows.Zip(model.Predict(batch))).Where(row => row.First.Line is 40_000 or 190_000)
                .Select(_ => GC.GetTotalMemory(forceFullCollection: true)).ToArray());

        Assert.InRange(held[1] - held[0], long.MinValue, 4_000_000);
    }

    [Fact]
    public void A_file_without_a_header_is_matched_by_position_with_or_without_its_label()
    {
        File.WriteAllLines("t.csv", Enumerable.Range(0, 40).Select(i => $"{(Noise(i) > 0.5 ? "high" : "low")},{Noise(i)},{Noise(i, 1)}"));
        File.WriteAllText("new.csv", "0.9,0.1\n0.1,0.9\n");
        File.WriteAllText("labelled.csv", "?,0.9,0.1\n?,0.1,0.9\n");
        Run("train t.csv --label 1 --no-stock");

        Assert.Equal(["high", "low"], Predict("new.csv"));
        Assert.Equal(["high", "low"], Predict("labelled.csv"));
        Assert.Contains("no label to evaluate by", Refusal("evaluate model new.csv"));
    }

    [Fact]
    public void The_first_of_some_messages_without_a_header_is_not_taken_for_one()
    {
        File.WriteAllLines(
            "t.tsv",
            Enumerable.Range(0, 60).Select(i => i % 2 == 0 ? $"spam\twin a free prize now {i}" : $"ham\tsee you at lunch then {i}"));
        File.WriteAllText("new.txt", "win, win, a free prize\nsee you at lunch\nwin a free prize, now\n");
        Run("train t.tsv --no-stock");

        Assert.Equal(["spam", "ham", "spam"], Predict("new.txt"));
    }

    [Fact]
    public void One_column_of_text_keeps_its_commas()
    {
        Write("t.csv", "text,y", 60, i => i % 2 == 0 ? $"win a free prize now {i},spam" : $"see you at lunch then {i},ham");
        File.WriteAllText("new.csv", "text\nwin, win, a free prize\nlunch, then, see you\n");
        Run("train t.csv --no-stock");

        Assert.Equal(["spam", "ham"], Predict("new.csv"));
    }

    [Fact]
    public void Evaluation_agrees_with_a_count_by_hand()
    {
        File.WriteAllText("new.csv", "size,colour,kind\n95,red,big\n5,red,cherry\n5,green,Pea\n5,green,big\n5,green,bean\n5,red,\n");
        Result result = Run("evaluate earlier-multiclass.zip new.csv --label kind");

        Assert.Equal(["SNVRG", "25.00%", "16.67%"], PrintedRow(result, "SNVRG")[..3]);
        Assert.Equal("50.0%", PrintedRow(result, "big")[^1]);
        Assert.Contains("Left out 1 row of classes that the model does not have", result.Error);
        Assert.Contains("no label: 1 of 6", result.Error);
    }

    [Fact]
    public void Models_that_were_saved_without_rules_still_predict()
    {
        File.WriteAllText("new.csv", "colour,size,kind\nred ,5,common\ngreen,95,rare\nblue,6,common\ngreen,96,rare\ngreen,7,common\n");
        File.WriteAllText("new.svm", "1 1:0.5 2:3\n-1 1:0.5 2:0.1\n");
        Drawings.Write("bars", 1, SkiaSharp.SKColors.Black, SkiaSharp.SKColors.White);

        Assert.Equal(["false", "true"], Predict("new.csv", "earlier-binary.zip")[..2]);
        Assert.Equal(["cherry", "big"], Predict("new.csv", "earlier-multiclass.zip")[..2]);
        Assert.Equal(190, Number(Predict("new.csv", "earlier-regression.zip")[1]), 2.0);
        Assert.Equal(["true", "false"], Predict("new.svm", "earlier-libsvm.zip"));
        Assert.Equal(Drawings.Classes, Predict("bars", "earlier-pictures.zip"));

        Result result = Run("evaluate earlier-binary.zip new.csv --label kind");
        Assert.Equal("0.00%", PrintedRow(result, "SNVRG")[1]);
        Assert.Contains("such as 'blue'", result.Error);
    }

    [Fact]
    public void Rules_of_a_later_version_are_refused()
    {
        using (ZipArchive zip = ZipFile.Open("price-v1.zip", ZipArchiveMode.Update))
        using (Stream entry = zip.GetEntry("snvrg/cleaning.json").Open())
        {
            entry.SetLength(0);
            entry.Write("""{ "version": 4, "source": "Sound" }"""u8);
        }

        Assert.Contains("have version 4", Refusal("predict price-v1.zip new.csv"));
    }
}
