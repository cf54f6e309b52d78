using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Tests;

public sealed class TableReadingTests : IDisposable
{
    private static readonly string[] Cities = ["Zürich", "Málaga", "Oslo"];
    private static readonly float[] Incomes = [.. Enumerable.Range(0, 24).Select(i => 1000.25f + (i * 37 % 24 * 500))];
    private static readonly string Clean = "id,city,income,churned\n" + string.Concat(Enumerable.Range(0, 24).Select(i =>
        string.Create(CultureInfo.InvariantCulture, $"{i + 1},{Cities[i % 3]},{Incomes[i]},{(i % 4 == 0 ? "no" : "yes")}\n")));

    private static readonly Dictionary<string, Func<string, string>> Layouts = new()
    {
        ["clean"] = text => text,
        ["Windows line ends"] = text => text.Replace("\n", "\r\n"),
        ["old Mac line ends"] = text => text.Replace('\n', '\r'),
        ["decomposed accents"] = text => text.Normalize(NormalizationForm.FormD),
        ["tabs"] = text => text.Replace(',', '\t'),
        ["aligned with spaces"] = text => text.Replace(",", "   "),
        ["spaces after separators"] = text => text.Replace(",", ", "),
        ["semicolons and decimal commas"] = text => text.Replace(',', ';').Replace('.', ','),
        ["points between thousands"] = text => Regex.Replace(text.Replace(',', ';'), @"(\d{3})\.", ".$1,"),
        ["quoted money"] = text => Regex.Replace(text, @"(\d+)(\d{3}\.25)", "\"$$$1,$2\""),
        ["every cell quoted"] = text => Regex.Replace(text, "[^,\n]+", "\"$0\""),
        ["a separator ends each line"] = text => text.Replace("\n", ",\n"),
        ["blank rows"] = text => text.Replace("\n5,", "\n\n  \n,,,\n5,") + ",,,\n\n",
        ["a title"] = text => "Customers, by city\n\n" + text,
        ["a padded title and details"] = text => "Customers,,,\nRows:,24,,\n,,,\n" + text,
        ["comments"] = text => "# one, two, three\n" + text.Replace("\n5,", "\n# checked up to here\n5,"),
        ["a hint for Excel"] = text => "sep=;\n" + text.Replace(',', ';'),
        ["group names above the header"] = text => "who,who,what,what\n" + text,
        ["units below the header"] = text => text.Replace("churned\n", "churned\n,,EUR,\n"),
        ["totals and a source"] = text => text + "Total,,162006,\nSource: the ledger\n",
        ["a repeated header"] = text => text.Replace("\n9,", "\nid,city,income,churned\n9,"),
        ["the label's name in another case"] = text => text.Replace("churned", "CHURNED "),
        ["a class in another spelling"] = text => text[..^4] + "Yes.\n",
        ["dashes below the header"] = text => text.Replace("churned\n", "churned\n,,-,\n"),
    };

    private readonly TemporaryFolder _folder = new();
    private readonly List<string> _notices = [];

    public static TheoryData<string> LayoutNames => [.. Layouts.Keys];

    private ReadOptions Options => new() { Label = "churned", Notice = _notices.Add };

    public void Dispose() => _folder.Dispose();

    [Theory]
    [MemberData(nameof(LayoutNames))]
    public void Every_layout_reads_as_the_clean_table(string layout) => AssertClean(Read(Layouts[layout](Clean)));

    [Theory]
    [InlineData(65001, true)]
    [InlineData(1200, true)]
    [InlineData(1200, false)]
    [InlineData(1201, true)]
    [InlineData(12000, true)]
    [InlineData(1252, false)]
    public void Every_encoding_reads_as_the_clean_table(int codePage, bool withMark)
    {
        Encoding encoding = CodePagesEncodingProvider.Instance.GetEncoding(codePage) ?? Encoding.GetEncoding(codePage);
        byte[] bytes = [.. withMark ? encoding.GetPreamble() : [], .. encoding.GetBytes(Clean)];

        AssertClean(Problem.Read(_folder.Write("table", TemporaryFolder.Gzip(bytes)), Options));
        Assert.Equal(codePage == 1252, _notices.Exists(notice => notice.Contains("--encoding")));
    }

    [Fact]
    public void A_named_code_page_is_used()
    {
        byte[] bytes = CodePagesEncodingProvider.Instance.GetEncoding(1251)!.GetBytes(Clean.Replace("churned", "ушёл"));
        Assert.Equal(
            "ушёл", Problem.Read(_folder.Write("table", bytes), Options with { Label = "Ушёл", Encoding = "windows-1251" }).Target.Name);
    }

    [Theory]
    [InlineData(",1000.25", ",about 1000", "line 2 has 'about 1000' in column 'income'")]
    [InlineData(",1000.25", ",\"1000,25\"", "one decimal mark")]
    [InlineData(",1000.25", ",1e60", "on line 2, column 'income' holds numbers that fit single precision")]
    [InlineData(",1000.25", ",1000,25", "line 2 has 5 cells")]
    [InlineData(".25", ",25", "line 1 has 4 cells")]
    [InlineData("\n24,Oslo", "\n24,\"Oslo", "line 25 has a quoted cell")]
    [InlineData("churned", "left", "no column 'churned'. Its columns are id, city, income, left")]
    [InlineData(",no", ",yes", "only the value 'yes'")]
    [InlineData(",no\n", ",no\n,,,\n1,2,3,4,5\n", "line 4 has 5 cells")]
    [InlineData("id,", "{\"id\":", "JSON")]
    [InlineData("id,", "PK\u0003\u0004", "workbook")]
    public void A_doubtful_table_is_refused_with_the_cause(string old, string replacement, string cause) =>
        Assert.Contains(cause, Assert.Throws<InvalidDataException>(() => Read(Clean.Replace(old, replacement))).Message);

    [Theory]
    [InlineData("", "empty")]
    [InlineData("a,churned\n", "no rows")]
    [InlineData("a,churned\n1,no\n2,yes\n", "at least 10")]
    [InlineData("one\ntwo\nthree\n", "no columns")]
    [InlineData("# a, b\n", "no columns")]
    public void A_file_without_a_table_is_refused(string text, string cause) =>
        Assert.Contains(cause, Assert.Throws<InvalidDataException>(() => Read(text)).Message);

    [Fact]
    public void A_comma_before_three_digits_is_never_guessed()
    {
        string text = Clean.Replace(',', ';').Replace("00.25", ",250");

        Assert.Contains("--decimal", Assert.Throws<InvalidDataException>(() => Read(text)).Message);
        Assert.Equal(10.25f, Numbers(Read(text, Options with { DecimalMark = DecimalMark.Comma }))[0]);
        Assert.Equal(10250f, Numbers(Read(text, Options with { DecimalMark = DecimalMark.Point }))[0]);
    }

    [Theory]
    [InlineData("")]
    [InlineData("?")]
    [InlineData("N/A")]
    [InlineData("#DIV/0!")]
    [InlineData("-inf")]
    public void Signs_for_a_missing_number_become_NaN(string sign)
    {
        Assert.Equal([float.NaN, .. Incomes[1..]], Numbers(Read(Clean.Replace(",1000.25", "," + sign))));
        Assert.Contains(_notices, notice => notice.Contains("'income' has no number in 1 of 24"));
    }

    [Fact]
    public void Quoted_cells_keep_separators_quotes_and_line_breaks()
    {
        Problem problem = Read(Clean.Replace("\n1,Zürich", "\n1,\"a, \"\"b\"\"\nc\"").Replace("\n2,Málaga", "\n2,5\" disk"));
        Assert.Equal(["a, \"b\"\nc", "5\" disk"], Text(problem).Take(2));
    }

    [Fact]
    public void Without_a_header_the_label_is_guessed_or_given_by_position()
    {
        string text = Clean[(Clean.IndexOf('\n') + 1)..];

        AssertClean(Read(text, Options with { Label = null }));
        Assert.Equal(Incomes, Read(text, Options with { Label = "3" }).Target.Values);
        Assert.Equal(["Málaga", "Oslo", "Zürich"], Read(text, Options with { Label = "2" }).Target.Classes);
    }

    [Fact]
    public void A_mistake_in_the_first_row_does_not_make_it_a_header()
    {
        string text = Clean[(Clean.IndexOf('\n') + 1)..].Replace(",1000.25", ",oops");
        Assert.Contains("line 1 has 'oops'", Assert.Throws<InvalidDataException>(() => Read(text, Options with { Label = null })).Message);
    }

    [Fact]
    public void A_header_of_numbers_can_be_pointed_out() =>
        AssertClean(Read(Clean.Replace("id,city,income,churned", "0,Oslo,2024,no"), Options with { Label = "4", HeaderLine = 1 }));

    [Fact]
    public void A_last_column_of_one_remark_is_not_taken_for_the_label() =>
        AssertClean(Read(Clean.Replace("\n", ",checked\n").Replace("churned,checked", "churned,remark"), Options with { Label = null }));

    [Fact]
    public void Years_can_name_columns()
    {
        string text = "2019,2020,2021,kind\n" + string.Concat(
            Enumerable.Range(0, 12).Select(i => $"{i % 5},{i % 7},{i % 3},{(i < 6 ? "a" : "b")}\n"));
        Assert.Equal(["2019", "2020", "2021"], Read(text, Options with { Label = null }).Inputs.Select(input => input.Name));
    }

    [Fact]
    public void Between_two_measurements_the_last_is_the_label()
    {
        string text = "size,price\n" + string.Concat(Enumerable.Range(0, 60).Select(i => $"{i % 40},{7 * i}\n"));
        Assert.Equal("price", Read(text, Options with { Label = null }).Target.Name);
    }

    [Theory]
    [InlineData("1 1:1", "'1' in one row only")]
    [InlineData("1 5000000000:1", "'5000000000:1' where index:value belongs")]
    public void A_LibSvm_file_that_cannot_be_trained_on_is_refused(string line, string cause) =>
        Assert.Contains(
            cause, Assert.Throws<InvalidDataException>(() => Read(string.Concat(Enumerable.Repeat("-1 2:1\n", 12)) + line)).Message);

    [Fact]
    public void Ignored_columns_are_not_read() =>
        Assert.Equal("city", Assert.Single(Read(Clean.Replace(",1000.25", ",oops"), Options with { Ignore = ["Income"] }).Inputs).Name);

    [Fact]
    public void A_split_keeps_the_classes_in_proportion_and_drops_unlabelled_rows()
    {
        Problem problem = Read(Clean[..^4] + "?\n");
        Split split = problem.HoldOut(problem.Rows, 0.3, seed: 1);
        IDataView train = problem.View(split.Train), test = problem.View(split.Test);

        Assert.Equal(
            (4, 12), (train.GetColumn<bool>("Label").Count(label => !label), train.GetColumn<bool>("Label").Count(label => label)));
        Assert.Equal(Incomes[..^1].Order(), train.GetColumn<float>("income").Concat(test.GetColumn<float>("income")).Order());
    }

    [SkippableTheory]
    [InlineData("tables/winequality-red.csv", "Regression", 1_599, 11)]
    [InlineData("tables/breast-cancer.txt", "Binary", 699, 9)]
    [InlineData("tables/iris.data", "Multiclass", 150, 4)]
    [InlineData("tables/sms-spam.tsv", "Binary", 5_574, 1)]
    [InlineData("libsvm/w8a.gz", "Binary", 49_749, 1)]
    public void Public_files_read_with_no_option(string file, string task, int rows, int inputs)
    {
        string folder = Environment.GetEnvironmentVariable("SNVRG_DATA");
        Skip.If(string.IsNullOrEmpty(folder), "SNVRG_DATA does not name the data folder.");
        Problem problem = Problem.Read(Path.Combine(folder, file), Options with { Label = null });

        Assert.Equal((task, rows, inputs), (problem.Target.Task.ToString(), problem.Target.Values.Length, problem.Inputs.Length));
    }

    private static void AssertClean(Problem problem)
    {
        Assert.Equal([ColumnKind.Category, ColumnKind.Number], problem.Rules.Columns.Select(input => input.Kind));
        Assert.Equal(Enumerable.Range(0, 24).Select(i => Cities[i % 3]), Text(problem));
        Assert.Equal(Incomes, Numbers(problem));
        Assert.Equal(["no", "yes"], problem.Target.Classes);
        Assert.Equal(Enumerable.Range(0, 24).Select(i => i % 4 == 0 ? 0f : 1f), problem.Target.Values);
    }

    private static IEnumerable<string> Text(Problem problem) =>
        ((ArrayColumn<ReadOnlyMemory<char>>)problem.Inputs[0]).Values.Select(value => value.ToString());

    private static float[] Numbers(Problem problem) => ((ArrayColumn<float>)problem.Inputs[1]).Values;

    private Problem Read(string text, ReadOptions options = null) => Problem.Read(_folder.Write("table", text), options ?? Options);
}
