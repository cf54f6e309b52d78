using System.Globalization;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace Microsoft.ML.Snvrg.Cli.Models;

/// <summary>Reads and writes a column's value in a JSON object. Null, or no such property, is a missing value.</summary>
/// <param name="rule">How training read the column, by which a string is read.</param>
/// <param name="property">The column's name in C#.</param>
internal sealed class JsonColumn(ColumnRule rule, string property)
{
    private readonly CellCleaner _cleaner = new(rule);

    private string Name => rule.Name;

    private string Property => property;

    /// <summary>Finds a column by the file's name or by the property's, and failing those in any case and spacing.</summary>
    public static Func<string, int> Finder(JsonColumn[] columns)
    {
        static string Loose(string name) => string.Concat(name.Where(c => c is not (' ' or '_' or '-'))).ToUpperInvariant();
        var names = columns.Select((column, index) => (column.Name, index))
            .Concat(columns.Select((column, index) => (column.Property, index)));
        Dictionary<string, int> exact = [], loose = [];
        foreach ((string name, int index) in names)
        {
            exact.TryAdd(name, index);
            loose.TryAdd(Loose(name), index);
        }

        return name => exact.TryGetValue(name, out int index) ? index : loose.GetValueOrDefault(Loose(name), -1);
    }

    /// <summary>Each column's value in the object. Other properties are passed over, unless the options disallow them.</summary>
    public static JsonElement[] Values(
        ref Utf8JsonReader reader, JsonColumn[] columns, Func<string, int> find, JsonSerializerOptions options)
    {
        JsonElement row = JsonElement.ParseValue(ref reader);
        if (row.ValueKind != JsonValueKind.Object)
            throw new JsonException("A row must be a JSON object, with a property for each column.");

        var values = new JsonElement[columns.Length];
        foreach (JsonProperty cell in row.EnumerateObject())
        {
            int index = find(cell.Name);
            if (index < 0 && options.UnmappedMemberHandling == JsonUnmappedMemberHandling.Disallow)
                throw new JsonException($"The model has no column '{cell.Name}'.");
            if (index >= 0 && (values[index].ValueKind == JsonValueKind.Undefined || cell.Name == columns[index].Name))
                values[index] = cell.Value;
        }

        return values;
    }

    // JSON's own numbers have a decimal point, whatever the file of training had. But beside decimal commas, the string "1.234" is 1234.
    public float Number(JsonElement value) =>
        (value.ValueKind != JsonValueKind.String || NumberText.Plain(Text(value), rule.Mark ?? DecimalMark.Point) is null)
        && double.TryParse(Text(value), NumberStyles.Float, CultureInfo.InvariantCulture, out double number)
        && float.IsFinite((float)number)
            ? (float)number
            : Read(value, _cleaner.Number);

    public float[] Vector(JsonElement value) => Read(value, _cleaner.Vector);

    public DateTime? Date(JsonElement value) => Read(value, _cleaner.Date);

    public TimeSpan? Time(JsonElement value) => Read(value, _cleaner.Time);

    public string Text(JsonElement value) => value.ValueKind switch
    {
        JsonValueKind.Undefined or JsonValueKind.Null => "",
        JsonValueKind.String => value.GetString()!,
        JsonValueKind.Array when rule.Kind == ColumnKind.Vector =>
            $"[{string.Join(',', value.EnumerateArray().Select(item => item.GetRawText()))}]",
        JsonValueKind.Array or JsonValueKind.Object =>
            throw new JsonException($"Column '{Name}' holds single values, not a list or an object."),
        _ => value.GetRawText(),
    };

    public void Write(Utf8JsonWriter writer, object? value)
    {
        writer.WritePropertyName(Name);
        WriteValue(writer, value);
    }

    private static void WriteValue(Utf8JsonWriter writer, object? value)
    {
        if (value is float[] vector)
        {
            writer.WriteStartArray();
            Array.ForEach(vector, number => WriteValue(writer, number));
            writer.WriteEndArray();
        }
        else if (value is float number && float.IsFinite(number))
            writer.WriteNumberValue(number);
        else if (value is DateTime date)
            writer.WriteStringValue(date);
        else
            writer.WriteStringValue(value is float ? null : value?.ToString());
    }

    private T Read<T>(JsonElement value, Func<string, T> clean)
    {
        try
        {
            return clean(Text(value));
        }
        catch (FormatException e)
        {
            throw new JsonException($"The {e.Message}.", e);
        }
    }
}
