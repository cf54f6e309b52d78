using System.IO.Compression;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace Microsoft.ML.Snvrg.Cli.Models;

internal enum TaskKind { Binary, Multiclass, Regression }

internal enum SourceKind { Table, LibSvm, Pictures }

internal enum ColumnKind { Number, Vector, Category, Text, Date, Time }

internal enum DecimalMark { Point, Comma }

internal enum DateOrder { DayFirst, MonthFirst }

internal enum ClockStart { Hours, Minutes }

internal enum TimePart { Trend, Weekday, Month, Hour, Seconds }

/// <summary>The least and the greatest of a column's values in training, and the median size of those that are not 0.</summary>
internal sealed record ValueRange(float Low, float High, float Typical);

/// <summary>
/// How training read the file's column <c>Name</c> into the model's column <c>Input</c>. Null is what the file left open.
/// </summary>
internal sealed record ColumnRule(
    string Name,
    string Input,
    ColumnKind Kind,
    DecimalMark? Mark = null,
    DateOrder? Order = null,
    TimePart[]? Parts = null,
    string[]? Categories = null)
{
    /// <summary>What stood beside the numbers, such as "%" or "kg".</summary>
    public string? Unit { get; init; }

    /// <summary>What the 58 of a time such as 58:04 counts.</summary>
    public ClockStart? ClockStart { get; init; }

    /// <summary>The count of numbers in a vector.</summary>
    public int? Length { get; init; }

    /// <summary>Words that stand for a missing value, besides the usual ones.</summary>
    public string[]? MissingWords { get; init; }

    /// <summary>Whether some cells were missing, so that the model learnt what that means.</summary>
    [JsonIgnore(Condition = JsonIgnoreCondition.WhenWritingDefault)]
    public bool HasGaps { get; init; }

    /// <summary>Of a date it is in days since 2000, and of a time in seconds.</summary>
    public ValueRange? Range { get; init; }

    /// <summary>The cell of a typical row: the median, the commonest category, or none. Reasons are measured against it.</summary>
    public string? TypicalCell { get; init; }
}

/// <summary>The share of labels that bounds are to hold, how far the two quantiles move out for that, and any least value.</summary>
internal sealed record IntervalRule(double Level, float Margin, float? Floor = null)
{
    /// <summary>With an exposure there are no quantiles: the lower bound is this many spreads below the expected total.</summary>
    public float? Below { get; init; }

    /// <summary>And the upper bound this many above it.</summary>
    public float? Above { get; init; }
}

/// <summary>How training read its input. ML.NET passes over this entry of model.zip.</summary>
internal sealed record CleaningRules(
    int Version, SourceKind Source, TaskKind Task, string[] Classes, ColumnRule[] Columns, string? Label = null)
{
    public const int CurrentVersion = 3;
    public const string EntryName = "snvrg/cleaning.json";

    public static readonly DateTime TrendStart = new(2000, 1, 1);

    public static readonly JsonSerializerOptions Json = new(JsonSerializerDefaults.Web)
    {
        Converters = { new JsonStringEnumConverter(allowIntegerValues: false) },
        DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingNull,
#if NET9_0_OR_GREATER
        RespectNullableAnnotations = true,
        RespectRequiredConstructorParameters = true,
#endif
        WriteIndented = true,
    };

    /// <summary>How the amounts of a table's label were read.</summary>
    public ColumnRule? LabelRule { get; init; }

    /// <summary>The probability from which the model predicts the second of two classes, if one was chosen.</summary>
    public float? Threshold { get; init; }

    /// <summary>How much the log-odds of a binary model grow with its score.</summary>
    public double? LogOddsPerScore { get; init; }

    /// <summary>The Tweedie power of a model of counts or amounts, whose score is an exponential.</summary>
    public float? Power { get; init; }

    /// <summary>The share of labels that are to lie below the prediction, if it is a quantile.</summary>
    public float? Quantile { get; init; }

    /// <summary>The input, one of the columns', that is no feature: the score is a rate, to be multiplied by it.</summary>
    public string? Exposure { get; init; }

    /// <summary>How the rows' weights were read. They count in measuring, and not in predicting.</summary>
    public ColumnRule? Weight { get; init; }

    /// <summary>How to make bounds of the model's scores.</summary>
    public IntervalRule? Interval { get; init; }

    /// <summary>Words from the rows that stood between the header and the data.</summary>
    public string[]? Subheader { get; init; }

    /// <summary>The number of columns of a table that had no header.</summary>
    public int? HeaderlessWidth { get; init; }

    /// <summary>The index of a LIBSVM file that is the model's first feature.</summary>
    public int? FirstIndex { get; init; }

    /// <summary>The LIBSVM index of each feature, in order, if the model has only those that occurred.</summary>
    public int[]? Indices { get; init; }

    /// <summary>The side of the square to which pictures are resized.</summary>
    public int? PictureSize { get; init; }

    /// <summary>The grey, from 0 to 255, that shows through a transparent picture.</summary>
    public byte? Background { get; init; }

    /// <summary>The level that is white in a picture of 16 bits. Without one, such a picture is cut to 8 bits.</summary>
    public int? WhiteLevel { get; init; }

    /// <summary>The rules in a model, or null if it has none. A damaged file is an InvalidDataException.</summary>
    public static CleaningRules? Load(string modelPath)
    {
        using ZipArchive zip = ZipFile.OpenRead(modelPath);
        Checksums.Verify(zip, modelPath);
        using Stream? entry = zip.GetEntry(EntryName)?.Open();
        if (entry is null)
            return null;

        using JsonDocument json = JsonDocument.Parse(entry);
        int version = json.RootElement.GetProperty("version").GetInt32();
        return version <= CurrentVersion
            ? json.Deserialize<CleaningRules>(Json)
            : throw new NotSupportedException($"The cleaning rules in '{modelPath}' have version {version}, " +
                $"and this code reads up to {CurrentVersion}. Use a later release of snvrg.");
    }
}
