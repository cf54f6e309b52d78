using Apache.Arrow;
using Apache.Arrow.Types;
using ParquetSharp;
using static Microsoft.ML.Snvrg.Cli.Tests.Parquets;
using TimeUnit = Apache.Arrow.Types.TimeUnit;

namespace Microsoft.ML.Snvrg.Cli.Tests;

public sealed class ParquetTests : Workbench
{
    private static readonly int[] Rows = [.. Enumerable.Range(0, 40)];

    private static (string, IArrowArray) X => ("x", Of(Rows.Select(i => (double?)Noise(i))));

    private static (string, IArrowArray) Y => ("y", Of(Rows.Select(i => (double?)Noise(i) + Noise(i, 1))));

    [Theory]
    [InlineData(ParquetDataPageVersion.V1)]
    [InlineData(ParquetDataPageVersion.V2)]
    public void Every_encoding_reads_in_both_versions_of_page(ParquetDataPageVersion version)
    {
        Parquets.Write(
            "t.parquet",
            builder => builder.DataPageVersion(version).DisableDictionary().Compression(Compression.Zstd).MaxRowGroupLength(16)
                .Encoding("flag", Encoding.Rle).Encoding("count", Encoding.DeltaBinaryPacked)
                .Encoding("name", Encoding.DeltaByteArray).Encoding("half", Encoding.ByteStreamSplit),
            ("flag", Of(Rows.Select(i => i == 7 ? null : (bool?)(i % 3 == 0)))),
            ("count", Of(Rows.Select(i => (long?)i * i))),
            ("name", Of(Rows.Select(i => $"größe {i}"))),
            ("half", new HalfFloatArray.Builder().AppendRange(Rows.Select(i => (Half)(i / 8.0))).Build()));

        Assert.Equal(
            Rows.Select(i => new[] { i == 7 ? "" : i % 3 == 0 ? "true" : "false", $"{i * i}", $"größe {i}", $"{i / 8.0}" }),
            ReadCells("t.parquet")[1..]);
    }

    [Theory]
    [InlineData("Asia/Tokyo", "2024-07-01 05:30:00")]
    [InlineData("America/New_York", "2024-06-30 16:30:00")]
    [InlineData("-03:30", "2024-06-30 17:00:00")]
    [InlineData(null, "2024-06-30 20:30:00")]
    public void A_moment_is_read_in_its_columns_zone(string? zone, string shown)
    {
        long? moment = Microseconds(new DateTime(2024, 6, 30, 20, 30, 0));
        Parquets.Write("t.parquet", ("at", Of(new TimestampType(TimeUnit.Microsecond, zone), moment)));
        Assert.Equal([shown], ReadCells("t.parquet")[1]);
    }

    [Fact]
    public void Each_type_has_the_form_that_it_has_in_CSV()
    {
        var list = new ListArray.Builder(FloatType.Default);
        list.Append();
        ((FloatArray.Builder)list.ValueBuilder).Append(0.1f).AppendNull().Append(-4);
        var address = new StructType([new Field("city", StringType.Default, true), new Field("floor", Int64Type.Default, true)]);
        var codes = new DictionaryType(Int32Type.Default, StringType.Default, ordered: false);
        Parquets.Write(
            "t.parquet",
            ("day", new Date32Array.Builder().Append(new DateOnly(1969, 7, 20)).Build()),
            ("at", Of(new Time64Type(TimeUnit.Nanosecond), 3_723_500_000_000)),
            ("took", Of(DurationType.Second, -93_600)),
            ("price", new Decimal128Array.Builder(new Decimal128Type(9, 2)).Append(-120.50m).Build()),
            ("vector", list.Build()),
            ("address", new StructArray(address, 1, [Of("Oslo"), Of(3L)], ArrowBuffer.Empty)),
            ("kind", new DictionaryArray(codes, new Int32Array.Builder().Append(1).Build(), Of("a", "b"))),
            ("plain", new BinaryArray.Builder().Append("old text"u8).Build()),
            ("__index_level_0__", Of(5L)));

        Assert.Equal(
            [
                ["day", "at", "took", "price", "vector", "address.city", "address.floor", "kind", "plain"],
                ["1969-07-20", "01:02:03.5", "-26:00:00", "-120.5", "[0.1, NaN, -4]", "Oslo", "3", "b", "old text"],
            ],
            ReadCells("t.parquet"));
    }

    [Fact]
    public void The_intervals_that_DuckDB_writes_are_durations() => Assert.Equal(
        ["took", "02:58:04", "744:30:00", ""],
        ReadCells(Path.Combine(AppContext.BaseDirectory, "Fixtures", "intervals.parquet")).Select(row => row[0]));

    [Fact]
    public void A_column_that_cannot_be_decoded_is_named_and_is_no_obstacle_if_it_is_not_used()
    {
        Parquets.Write(
            "t.parquet",
            builder => builder.Compression(Compression.Uncompressed).DisableStatistics().EnablePageChecksum(),
            X,
            ("note", Of(Rows.Select(i => $"remark {i % 2}"))),
            Y);
        byte[] bytes = File.ReadAllBytes("t.parquet");
        bytes[bytes.AsSpan().IndexOf("remark"u8)]++;
        File.WriteAllBytes("t.parquet", bytes);

        Assert.Matches("column 'note'.*checksum.*--ignore", Refusal("train t.parquet"));
        Run("train t.parquet --ignore Note --no-stock");
        Assert.Contains("Read 'note' as empty", Run("predict model t.parquet").Error);
        Assert.Contains("column 'note' is needed", Refusal("evaluate model t.parquet --label note"));
    }

    [Fact]
    public void A_fault_far_down_a_column_that_is_not_needed_costs_no_row()
    {
        long?[] rows = [.. Enumerable.Range(0, 50_010).Select(i => (long?)i)];
        var moments = new TimestampType(TimeUnit.Millisecond, "UTC");
        Parquets.Write("t.parquet", ("until", Of(moments, rows.Select(i => i == 50_005 ? long.MaxValue : i))), ("n", Of(rows)));

        Assert.Equal(rows.Select(i => $"{i}"), ReadCells("t.parquet", Options with { Expected = ["n"] })[1..].Select(row => row[1]));
        AssertNotice("'until' as empty: it cannot be decoded (it has a date outside the years 1 to 9999)");
    }

    [Fact]
    public void Bytes_are_left_out_by_name_and_refused_as_a_label()
    {
        Parquets.Write(
            "t.parquet", X, ("photo", new BinaryArray.Builder().AppendRange(Rows.Select(i => new byte[] { 0, (byte)i })).Build()), Y);

        Assert.Equal("x", Assert.Single(Read("t.parquet").Inputs).Name);
        AssertNotice("'photo' as empty: it holds bytes");
        Assert.Contains("column 'photo' is needed, but it holds bytes", Refusal("train t.parquet --label photo"));
    }

    [Fact]
    public void A_file_that_was_cut_short_or_is_encrypted_is_refused()
    {
        Parquets.Write("t.parquet", X, Y);
        byte[] bytes = File.ReadAllBytes("t.parquet");
        File.WriteAllBytes("cut.parquet", bytes[..^30]);
        File.WriteAllBytes("secret.parquet", [.. "PARE"u8, .. bytes[4..^4], .. "PARE"u8]);

        Assert.Contains("Parquet file is damaged", Refusal("train cut.parquet"));
        Assert.Contains("is encrypted", Refusal("train secret.parquet"));
    }

    [Fact]
    public void A_folder_of_parts_is_one_table_with_the_columns_that_its_subfolders_name()
    {
        Parquets.Write("t/city=New%20York/part-0.parquet", X, Y);
        Parquets.Write("t/city=__HIVE_DEFAULT_PARTITION__/part-0.parquet", ("y", Of(2.0)), ("x", Of(1.0)));
        File.WriteAllText("t/_SUCCESS", "");
        File.WriteAllText("t/.part-0.parquet.crc", "crc");
        string[][] cells = ReadCells("t");

        Assert.Equal([["x", "y", "city"], [$"{Noise(0)}", $"{Noise(0) + Noise(0, 1)}", "New York"]], cells[..2]);
        Assert.Equal(["1", "2", ""], cells[41]);
        Assert.Contains("Regression of 'y'", Run("train t --label y --no-stock").Output);
        Assert.Equal(41, Predict("t").Length);

        File.WriteAllText("t/city=New%20York/part-1.parquet", "");
        Assert.Contains("part-1.parquet', the Parquet file is damaged", Refusal("train t"));
        Directory.CreateDirectory("t/_delta_log");
        Assert.Contains("rows that were deleted", Refusal("train t"));
    }

    [Fact]
    public void A_folder_of_CSV_parts_is_one_table()
    {
        Directory.CreateDirectory("t");
        File.WriteAllText("t/part-00000.csv", "x,y\n1,2");
        File.WriteAllText("t/part-00001.csv", "x,y\n3,4\n");
        Assert.Equal([["x", "y"], ["1", "2"], ["3", "4"]], ReadCells("t"));
    }
}
