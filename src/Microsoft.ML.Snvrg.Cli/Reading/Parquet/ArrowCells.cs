using System.Globalization;
using System.Runtime.InteropServices;
using System.Text;
using Apache.Arrow;
using Apache.Arrow.Arrays;
using Apache.Arrow.Types;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>Writes the values of Arrow's arrays as they would stand in a CSV file.</summary>
internal static class ArrowCells
{
    public static bool IsText(IArrowType type) =>
        type is StringType or LargeStringType or StringViewType || IsBytes(type)
            || (type is DictionaryType { ValueType: var values } && IsText(values));

    /// <summary>Older writers store text so, without saying that it is text.</summary>
    public static bool IsBytes(IArrowType type) => type is BinaryType or LargeBinaryType or BinaryViewType;

    /// <summary>What a type holds, if it is one that has no form as a cell.</summary>
    public static string? Unreadable(IArrowType type) => type switch
    {
        DictionaryType dictionary => Unreadable(dictionary.ValueType),
        MapType => "maps",
        NestedType { Fields: [Field item] } => IsNumber(item.DataType) ? null : "lists of other things than numbers",
        NullType or BooleanType or DateType or TimeBasedType => null,
        _ => IsNumber(type) || IsText(type) ? null : type is FixedSizeBinaryType ? "bytes" : $"values of the type {type.Name}",
    };

    /// <summary>A function from a row of the array to its cell, or one for each field of a structure.</summary>
    /// <param name="array">An array of a readable type.</param>
    /// <param name="firstRules">See <see cref="ReadOptions.UnderFirstRules"/>.</param>
    public static IEnumerable<Func<int, string>> Columns(IArrowArray array, bool firstRules) => array is StructArray structure
        ? structure.Fields.SelectMany(field => Columns(field, firstRules)).Select(cell => OrEmpty(array, cell))
        : [Of(array, firstRules)];

    private static Func<int, string> OrEmpty(IArrowArray array, Func<int, string> cell) => row => array.IsNull(row) ? "" : cell(row);

    private static Func<int, string> Of(IArrowArray array, bool firstRules)
    {
        string Span(long count, TimeUnit unit) => firstRules ? Cells.Format(count) : Cells.Format(new TimeSpan(Ticks(count, unit)));
        return OrEmpty(array, array switch
        {
            NullArray => _ => "",
            DictionaryArray coded => Decoded(coded, firstRules),
            BooleanArray flags => row => Cells.Format(flags.GetValue(row)),
            BinaryArray text => row => Encoding.UTF8.GetString(text.GetBytes(row)),
            LargeBinaryArray text => row => Encoding.UTF8.GetString(text.GetBytes(row)),
            BinaryViewArray text => row => Encoding.UTF8.GetString(text.GetBytes(row)),
            Date32Array days => row => Cells.Format(Moment(days.Values[row] * 86_400L, TimeUnit.Second)),
            Date64Array days => row => Cells.Format(Moment(days.Values[row], TimeUnit.Millisecond)),
            TimestampArray moments => Moments(moments, firstRules),
            Time32Array times => row => Span(times.Values[row], ((TimeBasedType)times.Data.DataType).Unit),
            Time64Array times => row => Span(times.Values[row], ((TimeBasedType)times.Data.DataType).Unit),
            DurationArray times => row => Span(times.Values[row], times.DataType.Unit),
            FixedSizeBinaryArray intervals when intervals.Data.DataType.TypeId == ArrowTypeId.FixedSizedBinary =>
                row => Cells.Format(Interval(intervals.GetBytes(row))),
            ListArray lists => row => Vector(lists.GetSlicedValues(row)),
            LargeListArray lists => row => Vector(lists.GetSlicedValues(row)),
            FixedSizeListArray lists => row => Vector(lists.GetSlicedValues(row)),
            _ => row => Cells.Format(Number(array, row)),
        });
    }

    private static bool IsNumber(IArrowType type) =>
        type is NumberType or Decimal32Type or Decimal64Type or Decimal128Type or Decimal256Type;

    private static object Number(IArrowArray array, int row) => array switch
    {
        DoubleArray numbers => numbers.Values[row],
        FloatArray numbers => numbers.Values[row],
        HalfFloatArray numbers => (float)numbers.Values[row],
        Int64Array numbers => numbers.Values[row],
        Int32Array numbers => numbers.Values[row],
        Int16Array numbers => numbers.Values[row],
        Int8Array numbers => numbers.Values[row],
        UInt64Array numbers => numbers.Values[row],
        UInt32Array numbers => numbers.Values[row],
        UInt16Array numbers => numbers.Values[row],
        UInt8Array numbers => numbers.Values[row],
        Decimal32Array numbers => WithoutTrailingZeros(numbers.GetString(row)),
        Decimal64Array numbers => WithoutTrailingZeros(numbers.GetString(row)),
        Decimal128Array numbers => WithoutTrailingZeros(numbers.GetString(row)),
        Decimal256Array numbers => WithoutTrailingZeros(numbers.GetString(row)!),
        _ => throw new NotSupportedException($"it holds values of the type {array.Data.DataType.Name}"),
    };

    // Months, days and milliseconds. A month counts as 30 days, as it does in DuckDB and PostgreSQL.
    private static TimeSpan Interval(ReadOnlySpan<byte> bytes) => MemoryMarshal.Cast<byte, int>(bytes) is [int months, int days, int rest]
        ? TimeSpan.FromDays((30.0 * months) + days) + TimeSpan.FromMilliseconds((uint)rest)
        : throw new NotSupportedException("it holds bytes");

    private static string WithoutTrailingZeros(string number) => number.Contains('.') ? number.TrimEnd('0').TrimEnd('.') : number;

    private static string Vector(IArrowArray items) =>
        $"[{string.Join(", ", Enumerable.Range(0, items.Length).Select(i => items.IsNull(i) ? "NaN" : Cells.Format(Number(items, i))))}]";

    private static Func<int, string> Decoded(DictionaryArray coded, bool firstRules)
    {
        Func<int, string> value = Of(coded.Dictionary, firstRules);
        return row => value(Convert.ToInt32(Number(coded.Indices, row), CultureInfo.InvariantCulture));
    }

    /// <summary>A moment is stored in UTC, and shown by the clock of its column's zone.</summary>
    private static Func<int, string> Moments(TimestampArray moments, bool firstRules)
    {
        var type = (TimestampType)moments.Data.DataType;
        TimeZoneInfo zone = firstRules || string.IsNullOrEmpty(type.Timezone) ? TimeZoneInfo.Utc : Zone(type.Timezone);
        return row => Cells.Format(TimeZoneInfo.ConvertTimeFromUtc(Moment(moments.Values[row], type.Unit), zone));
    }

    private static TimeZoneInfo Zone(string name) =>
        name[0] is '+' or '-' && TimeSpan.TryParse(name.TrimStart('+'), CultureInfo.InvariantCulture, out TimeSpan offset)
            ? TimeZoneInfo.CreateCustomTimeZone(name, offset, name, name)
            : TimeZoneInfo.TryFindSystemTimeZoneById(name, out TimeZoneInfo? zone)
                ? zone
                : throw new NotSupportedException($"this system does not know the time zone {Wording.Quote(name)}");

    private static DateTime Moment(long count, TimeUnit unit) =>
        (Int128)DateTime.UnixEpoch.Ticks + Ticks(count, unit) is var ticks && ticks >= 0 && ticks <= DateTime.MaxValue.Ticks
            ? new DateTime((long)ticks, DateTimeKind.Utc)
            : throw new NotSupportedException("it has a date outside the years 1 to 9999");

    private static long Ticks(long count, TimeUnit unit) => long.CreateSaturating(unit switch
    {
        TimeUnit.Second => (Int128)count * TimeSpan.TicksPerSecond,
        TimeUnit.Millisecond => (Int128)count * TimeSpan.TicksPerMillisecond,
        TimeUnit.Microsecond => (Int128)count * TimeSpan.TicksPerMicrosecond,
        _ => count / TimeSpan.NanosecondsPerTick,
    });
}
