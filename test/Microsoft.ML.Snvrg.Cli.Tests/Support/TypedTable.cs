using Apache.Arrow;
using Apache.Arrow.Types;
using ClosedXML.Excel;
using ParquetSharp;
using TimeUnit = Apache.Arrow.Types.TimeUnit;

namespace Microsoft.ML.Snvrg.Cli.Tests;

internal enum CellType { Whole, Fraction, Percentage, Flag, Text, Day, Moment, TimeOfDay, Duration }

/// <summary>A column of longs, doubles, bools, strings, DateTimes or TimeSpans, with null for a gap. 84% is the double 84.</summary>
internal sealed record TypedColumn(string Name, CellType Type, object[] Values);

/// <summary>Saves one table in each format, as that format's usual writer would.</summary>
internal static class TypedTable
{
    public static readonly string[] Files = ["t.csv", "t.xlsx", "t.parquet"];

    /// <param name="columns">The table.</param>
    /// <param name="otherDialect">Semicolons and decimal commas; days from 1904; and pages of version 2 in small row groups.</param>
    public static void Save(TypedColumn[] columns, bool otherDialect = false)
    {
        IEnumerable<IEnumerable<string>> rows = Enumerable.Range(0, columns[0].Values.Length)
            .Select(row => columns.Select(column => Shown(column.Type, column.Values[row], otherDialect)))
            .Prepend(columns.Select(column => column.Name));
        static string Quoted(string cell) => cell.AsSpan().ContainsAny(",;\"\n") ? $"\"{cell.Replace("\"", "\"\"")}\"" : cell;
        File.WriteAllLines("t.csv", rows.Select(row => string.Join(otherDialect ? ';' : ',', row.Select(Quoted))));

        using var workbook = new XLWorkbook { Use1904DateSystem = otherDialect };
        IXLWorksheet sheet = workbook.AddWorksheet();
        foreach ((int index, TypedColumn column) in columns.Index())
        {
            sheet.Cell(1, index + 1).Value = column.Name;
            foreach ((int row, object value) in column.Values.Index())
                Set(sheet.Cell(row + 2, index + 1), column.Type, value, otherDialect);
        }

        workbook.SaveAs("t.xlsx");
        Parquets.Write(
            "t.parquet",
            builder => otherDialect ? builder.DataPageVersion(ParquetDataPageVersion.V2).MaxRowGroupLength(7) : builder,
            [.. columns.Select(column => (column.Name, Stored(column)))]);
    }

    private static string Shown(CellType type, object value, bool decimalComma) => value switch
    {
        double number => $"{number}{(type == CellType.Percentage ? "%" : "")}".Replace('.', decimalComma ? ',' : '.'),
        bool flag => flag ? "TRUE" : "FALSE",
        DateTime moment => moment.ToString(type == CellType.Day ? "yyyy-MM-dd" : "s", null),
        TimeSpan time when type == CellType.TimeOfDay => DateTime.UnixEpoch.Add(time).ToString("h:mm:ss tt", null),
        TimeSpan time => $@"{(int)time.TotalHours}:{time:mm\:ss}",
        _ => $"{value}",
    };

    private static void Set(IXLCell cell, CellType type, object value, bool from1904)
    {
        cell.Value = value switch
        {
            null => Blank.Value,
            double number when type == CellType.Percentage => number / 100,
            DateTime moment => (moment - (from1904 ? new DateTime(1904, 1, 1) : new DateTime(1899, 12, 30))).TotalDays,
            TimeSpan time => time.TotalDays,
            _ => XLCellValue.FromObject(value, provider: null),
        };
        cell.Style.NumberFormat.NumberFormatId = type switch
        {
            CellType.Percentage => 10,
            CellType.Day => 14,
            CellType.Moment => 22,
            CellType.TimeOfDay => 19,
            CellType.Duration => 46,
            _ => 0,
        };
    }

    private static IArrowArray Stored(TypedColumn column) => column.Type switch
    {
        CellType.Whole => Parquets.Of(column.Values.Cast<long?>()),
        CellType.Fraction or CellType.Percentage => Parquets.Of(column.Values.Cast<double?>()),
        CellType.Flag => Parquets.Of(column.Values.Cast<bool?>()),
        CellType.Text => Parquets.Of(column.Values.Cast<string>()),
        CellType.Day => column.Values.Cast<DateTime?>()
            .Aggregate(new Date32Array.Builder(), (array, day) => day is null ? array.AppendNull() : array.Append(day.Value)).Build(),
        CellType.Moment => Parquets.Of(
            new TimestampType(TimeUnit.Microsecond, "+09:00"),
            column.Values.Cast<DateTime?>().Select(moment => Parquets.Microseconds(moment?.AddHours(-9)))),
        _ => Parquets.Of(
            column.Type == CellType.Duration ? DurationType.Microsecond : new Time64Type(TimeUnit.Microsecond),
            column.Values.Cast<TimeSpan?>().Select(Parquets.Microseconds)),
    };
}
