using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Interop;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Runs;
using static Microsoft.ML.SchemaShape.Column;

namespace Microsoft.ML.Snvrg.Trainers;

/// <summary>The columns that a trainer reads. A complaint names the column, what was found and the fix.</summary>
internal sealed record InputColumns(
    LearningTask Task, DataViewSchema.Column Label, DataViewSchema.Column Features, DataViewSchema.Column? Weight)
{
    public DataViewSchema.Column? Group { get; init; }

    public DataViewSchema.Column? Exposure { get; init; }

    /// <summary>Says which labels are valid.</summary>
    public required Family Family { get; init; }

    public int Width => ((VectorDataViewType)Features.Type).Size;

    /// <summary>The number of classes, or 0 for regression.</summary>
    public int Classes => Task switch
    {
        LearningTask.Binary => 2,
        LearningTask.Multiclass => (int)((KeyDataViewType)Label.Type).Count,
        _ => 0,
    };

    /// <summary>The scores that a model gives each row.</summary>
    public int Outputs => Task == LearningTask.Multiclass ? Classes : 1;

    /// <summary>Checks all that can be known before there is data, and adds the score columns.</summary>
    public static SchemaShape OutputSchema(SchemaShape inputSchema, LearningTask task, SnvrgOptions options)
    {
        ArgumentNullException.ThrowIfNull(inputSchema);
        var label = Find(inputSchema, "label", options.LabelColumnName, nameof(options.LabelColumnName));
        CheckLabel(label, task);
        CheckFeatures(Find(inputSchema, "feature", options.FeatureColumnName, nameof(options.FeatureColumnName)));
        CheckNumber(inputSchema, "weight", options.ExampleWeightColumnName, nameof(options.ExampleWeightColumnName));
        CheckNumber(inputSchema, "exposure", options.Exposure, "ExposureColumnName");
        if (options.GroupColumnName is { } groupName)
        {
            var group = Find(inputSchema, "group", groupName, nameof(options.GroupColumnName));
            if (group.Kind != VectorKind.Scalar || group.ItemType is not PrimitiveDataViewType)
                throw Mismatch("group", group, "a single value", "Name a column of text, numbers, keys or dates");
        }

        return TrainerSchema.WithScores(inputSchema, task, label);
    }

    /// <summary>Checks a real schema, sizes included.</summary>
    public static InputColumns Bind(DataViewSchema schema, LearningTask task, SnvrgOptions options)
    {
        OutputSchema(TrainerSchema.ShapeOf(schema), task, options);
        var columns = new InputColumns(
            task,
            schema[options.LabelColumnName],
            schema[options.FeatureColumnName],
            options.ExampleWeightColumnName is { } weight ? schema[weight] : null)
        {
            Group = options.GroupColumnName is { } group ? schema[group] : null,
            Exposure = options.Exposure is { } exposure ? schema[exposure] : null,
            Family = options.Family,
        };
        if (columns.Width > Limits.Width)
            throw Refusal(
                $"The feature column '{columns.Features.Name}' has {columns.Width} slots, and the limit is {Limits.Width}. "
                + "Hash the features into fewer.");
        if (columns.Label.Type is KeyDataViewType { Count: > Limits.Classes } key)
            throw Refusal(
                $"The label column '{columns.Label.Name}' has {key.Count} key values, and the limit is {Limits.Classes} classes. "
                + "Make the key with MapValueToKey, which counts only values that occur.");
        return columns;
    }

    /// <summary>Finds the same columns in a validation set, and checks that they agree with these.</summary>
    public InputColumns BindValidation(DataViewSchema schema, SnvrgOptions options)
    {
        // Held-out rows often carry no weights, and then count equally.
        var names = SnvrgOptions.Snapshot(options);
        names.GroupColumnName = null;
        if (Weight is { } weight && schema.GetColumnOrNull(weight.Name) is null)
            names.ExampleWeightColumnName = null;

        InputColumns columns;
        try
        {
            columns = Bind(schema, Task, names);
        }
        catch (ArgumentOutOfRangeException error)
        {
            throw new ArgumentException(
                $"The validation set must have been through the same transforms as the training set. {error.Message}", error);
        }

        const string Remedy = "Transform both with the same fitted pipeline.";
        if (columns.Width != Width)
            throw new ArgumentException(
                $"The column '{columns.Features.Name}' has {columns.Width} slots in the validation set and {Width} in the training "
                + $"set. {Remedy}");
        if (columns.Classes != Classes || (columns.ClassNames() is { } ours && ClassNames() is { } theirs && !ours.SequenceEqual(theirs)))
            throw new ArgumentException(
                $"The key values of '{columns.Label.Name}' differ between the validation set and the training set. {Remedy}");
        return columns;
    }

    /// <summary>What a checkpoint, or another rank, must share with these columns.</summary>
    public IEnumerable<(string Name, string Value)> Facts()
    {
        yield return ("the number of features", FormattableString.Invariant($"{Width}"));
        yield return ("the number of classes", FormattableString.Invariant($"{Classes}"));
        if (ClassNames() is { } names)
            yield return ("the order of the label's key values", RunIdentity.Digest(names));
        if (SlotNames() is { } slots)
            yield return ("the order of the feature slots", RunIdentity.Digest(slots));
    }

    /// <summary>The label's key values as text, if it has any.</summary>
    public string[]? ClassNames()
    {
        if (Label.Annotations.Schema.GetColumnOrNull("KeyValues")?.Type is not VectorDataViewType type)
            return null;
        return Type.GetTypeCode(type.ItemType.RawType) switch
        {
            TypeCode.Single => Names<float>(),
            TypeCode.Double => Names<double>(),
            TypeCode.Int32 => Names<int>(),
            TypeCode.UInt32 => Names<uint>(),
            TypeCode.Int64 => Names<long>(),
            TypeCode.Boolean => Names<bool>(),
            _ => type.ItemType is TextDataViewType ? Names<ReadOnlyMemory<char>>() : null,
        };

        string[] Names<T>()
        {
            VBuffer<T> values = default;
            Label.GetKeyValues(ref values);
            return [.. values.DenseValues().Select(value => FormattableString.Invariant($"{value}"))];
        }
    }

    /// <summary>The names of the feature slots, if they have any.</summary>
    public string[]? SlotNames()
    {
        if (!Features.HasSlotNames())
            return null;
        VBuffer<ReadOnlyMemory<char>> names = default;
        Features.GetSlotNames(ref names);
        return [.. names.DenseValues().Select(name => name.ToString())];
    }

    /// <summary>The exception that ML.NET's own trainers throw for a schema that they cannot use.</summary>
    public static ArgumentOutOfRangeException Refusal(string message) => new("inputSchema", message);

    private static SchemaShape.Column Find(SchemaShape schema, string role, string name, string option)
    {
        foreach (var column in schema.Where(column => column.Name == name))
            return column;
        string present = string.Join(", ", schema.Take(20).Select(column => $"'{column.Name}'")) + (schema.Count > 20 ? ", …" : "");
        string make = role == "feature" ? $", or make it with Transforms.Concatenate(\"{name}\", …)" : "";
        throw Refusal($"The {role} column '{name}' is missing. The data has {present}. Set {option} to one of these{make}.");
    }

    private static void CheckNumber(SchemaShape schema, string role, string? name, string option)
    {
        if (name is not null && Find(schema, role, name, option) is var column && !IsScalar(column, NumberDataViewType.Single))
            throw Mismatch(role, column, "a Single", ConvertTo(column, "Single"));
    }

    private static void CheckLabel(SchemaShape.Column label, LearningTask task)
    {
        if (task == LearningTask.Binary && !IsScalar(label, BooleanDataViewType.Instance))
            throw Mismatch("label", label, "a Boolean", label.ItemType is NumberDataViewType && !label.IsKey
                ? ConvertTo(label, "Boolean")
                : "Map its two values to true and false with Transforms.Conversion.MapValue");
        if (task == LearningTask.Multiclass && (label.Kind != VectorKind.Scalar || !label.IsKey))
            throw Mismatch("label", label, "a key", $"Add Transforms.Conversion.MapValueToKey(\"{label.Name}\") before the trainer");
        if (task == LearningTask.Regression && !IsScalar(label, NumberDataViewType.Single))
            throw Mismatch("label", label, "a Single", ConvertTo(label, "Single"));
    }

    private static void CheckFeatures(SchemaShape.Column features)
    {
        string? fix = features switch
        {
            { IsKey: true } => $"Encode it with Transforms.Conversion.MapKeyToVector(\"{features.Name}\")",
            { ItemType: TextDataViewType } => "Encode it with Transforms.Text.FeaturizeText or Transforms.Categorical.OneHotEncoding",
            { ItemType: not PrimitiveDataViewType } => "Turn it into numbers first; for images, use Transforms.ExtractPixels",
            { Kind: VectorKind.VariableVector } =>
                "Give it a fixed length, with [VectorType(length)] on its property or with a SchemaDefinition",
            _ when features.ItemType != NumberDataViewType.Single => ConvertTo(features, "Single"),
            { Kind: VectorKind.Scalar } => $"Make it a vector with Transforms.Concatenate(\"{features.Name}\", \"{features.Name}\")",
            _ => null,
        };
        if (fix is not null)
            throw Mismatch("feature", features, "a vector of Single of known size", fix);
    }

    private static bool IsScalar(SchemaShape.Column column, DataViewType type) =>
        column.Kind == VectorKind.Scalar && !column.IsKey && column.ItemType == type;

    private static string ConvertTo(SchemaShape.Column column, string kind) =>
        $"Convert it with Transforms.Conversion.ConvertType(\"{column.Name}\", outputKind: DataKind.{kind})";

    private static ArgumentOutOfRangeException Mismatch(string role, SchemaShape.Column column, string expected, string fix)
    {
        string item = column.IsKey ? "a key" : column.ItemType.ToString()!;
        string found = column.Kind switch
        {
            VectorKind.Scalar => item,
            VectorKind.Vector => $"a vector of {item}",
            _ => $"a variable-length vector of {item}",
        };
        return Refusal($"The {role} column '{column.Name}' is {found}, but must be {expected}. {fix}.");
    }
}
