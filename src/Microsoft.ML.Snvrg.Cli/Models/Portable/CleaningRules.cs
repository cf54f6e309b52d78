using System.IO.Compression;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace Microsoft.ML.Snvrg.Cli.Models;

internal enum TaskKind { Binary, Multiclass, Regression }

internal enum SourceKind { Table, LibSvm, Pictures }

internal enum ColumnKind { Number, Category, Text, Date }

internal enum DecimalMark { Point, Comma }

internal enum DateOrder { DayFirst, MonthFirst }

internal enum DatePart { Trend, Weekday, Month, Hour }

/// <summary>How training read the file's column <c>Name</c> into the model's column <c>Input</c>. Null is what the file left open.</summary>
internal sealed record ColumnRule(
    string Name, string Input, ColumnKind Kind, DecimalMark? Mark = null, DateOrder? Order = null, DatePart[]? Parts = null, string[]? Categories = null);

/// <summary>How training read its input. ML.NET passes over this entry of model.zip.</summary>
internal sealed record CleaningRules(int Version, SourceKind Source, TaskKind Task, string[] Classes, ColumnRule[] Columns, string? Label = null)
{
    public const int CurrentVersion = 2;
    public const string EntryName = "snvrg/cleaning.json";

    public static readonly JsonSerializerOptions Json = new(JsonSerializerDefaults.Web)
    {
        Converters = { new JsonStringEnumConverter(allowIntegerValues: false) },
        DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingNull,
        RespectNullableAnnotations = true,
        RespectRequiredConstructorParameters = true,
        WriteIndented = true,
    };

    /// <summary>The number of columns of a table that had no header.</summary>
    public int? HeaderlessWidth { get; init; }

    /// <summary>The index of a LIBSVM file that is the model's first feature.</summary>
    public int? FirstIndex { get; init; }

    /// <summary>The side of the square to which pictures are resized.</summary>
    public int? PictureSize { get; init; }

    /// <summary>The grey, from 0 to 255, that shows through a transparent picture.</summary>
    public byte? Background { get; init; }

    /// <summary>The rules in a model, or null if it has none.</summary>
    public static CleaningRules? Load(string modelPath)
    {
        using ZipArchive zip = ZipFile.OpenRead(modelPath);
        using Stream? entry = zip.GetEntry(EntryName)?.Open();
        if (entry is null)
            return null;

        using JsonDocument json = JsonDocument.Parse(entry);
        int version = json.RootElement.GetProperty("version").GetInt32();
        return version <= CurrentVersion
            ? json.Deserialize<CleaningRules>(Json)
            : throw new NotSupportedException($"The cleaning rules in '{modelPath}' have version {version}, and this code reads up to {CurrentVersion}. Use a later release of snvrg.");
    }
}
