using System.IO.Compression;
using System.Text.Json;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Scoring;

/// <summary>A model.zip: an ML.NET model that needs no label, and the rules for cleaning its input.</summary>
internal sealed class SavedModel
{
    public const string FileName = "model.zip";

    /// <summary>The input of a model that loads its pictures itself.</summary>
    public const string ImagePath = "ImagePath";

    private readonly DataViewSchema _output;

    private SavedModel(ITransformer transformer, DataViewSchema input, CleaningRules? rules)
    {
        Transformer = transformer;
        _output = transformer.GetOutputSchema(input);
        Inputs = new ModelInputs(rules ?? InferRules(input), input, HasRules: rules is not null, Categories);
    }

    public ITransformer Transformer { get; }

    public ModelInputs Inputs { get; }

    public CleaningRules Rules => Inputs.Rules;

    public static void Save(Stream file, Problem problem, ITransformer encoder, ITransformer predictor)
    {
        var ml = new MLContext();
        ITransformer model = encoder.Append(predictor);
        if (problem.Target.Task == TaskKind.Multiclass)
            model = model.Append(ml.Transforms.Conversion.MapKeyToValue("PredictedLabel").Fit(model.Transform(problem.View([]))));

        using var bytes = new MemoryStream();
        ml.Model.Save(model, ArrayDataView.SchemaOf(problem.Inputs), bytes);
        using (var zip = new ZipArchive(bytes, ZipArchiveMode.Update, leaveOpen: true))
        {
            using (Stream entry = zip.CreateEntry(CleaningRules.EntryName).Open())
                JsonSerializer.Serialize(entry, problem.Rules, CleaningRules.Json);
            zip.Comment = Checksums.OfNames(zip);
        }

        bytes.WriteTo(file);
    }

    /// <param name="path">The file, or the folder that training wrote.</param>
    public static SavedModel Load(string path)
    {
        path = Locate(path);
        if (!File.Exists(path))
            throw new FileNotFoundException($"There is no model '{path}'.", path);

        try
        {
            CleaningRules? rules = CleaningRules.Load(path);
            ITransformer transformer = new MLContext().Model.Load(path, out DataViewSchema? input);
            return new SavedModel(transformer, input ?? throw new InvalidDataException("It was saved without its input schema."), rules);
        }
        catch (Exception e) when (e is InvalidDataException or JsonException or KeyNotFoundException or FormatException
            or InvalidOperationException or EndOfStreamException)
        {
            throw new InvalidDataException(
                $"'{path}' is damaged, or is not a model that snvrg train wrote. The model comes first, and then the file. {e.Message}", e);
        }
    }

    /// <summary>The file, given it or its folder.</summary>
    public static string Locate(string path) => Directory.Exists(path) ? Path.Combine(path, FileName) : path;

    public Prediction[] Predict(Batch batch) => Predict(batch.Inputs, batch.Rows.Length);

    public Prediction[] Predict(ArrayColumn[] inputs, int count) =>
        Prediction.Read(Transformer.Transform(new ArrayDataView(inputs, count)), Rules);

    /// <summary>The categories that the model knows in an input, or null if it is not a column of categories.</summary>
    private string[]? Categories(string input) => Keys(input).Select(KeyValues).FirstOrDefault();

    // A later transform hides a column of keys behind another of the same name.
    private IEnumerable<DataViewSchema.Column> Keys(string name) =>
        _output.Where(column => column.Name == name && column.Type is KeyDataViewType);

    private static string[]? KeyValues(DataViewSchema.Column column)
    {
        DataViewType? type = (column.Annotations.Schema.GetColumnOrNull("KeyValues")?.Type as VectorDataViewType)?.ItemType;
        return type is TextDataViewType
            ? KeyValues<ReadOnlyMemory<char>>(column)
            : type == NumberDataViewType.Single ? KeyValues<float>(column) : null;
    }

    private static string[] KeyValues<T>(DataViewSchema.Column column)
    {
        VBuffer<T> values = default;
        column.GetKeyValues(ref values);
        return [.. values.DenseValues().Select(value => Cells.Format(value))];
    }

    private CleaningRules InferRules(DataViewSchema input)
    {
        DataViewType score = _output.GetColumnOrNull("Score")?.Type ?? throw new InvalidDataException("It writes no Score.");
        (TaskKind task, string[] classes) = score switch
        {
            VectorDataViewType vector => (TaskKind.Multiclass, Keys("PredictedLabel").Select(KeyValues).LastOrDefault()
                ?? [.. Enumerable.Range(0, vector.Size).Select(index => $"{index}")]),
            _ when _output.GetColumnOrNull("PredictedLabel")?.Type is BooleanDataViewType => (TaskKind.Binary, ["false", "true"]),
            _ => (TaskKind.Regression, Array.Empty<string>()),
        };
        SourceKind source = input switch
        {
            [{ Type: VectorDataViewType }] => SourceKind.LibSvm,
            [{ Name: ImagePath }] when _output.Any(column => column.Type.RawType == typeof(MLImage)) => SourceKind.Pictures,
            _ => SourceKind.Table,
        };
        return new CleaningRules(Version: 1, source, task, classes, source == SourceKind.Table ? [.. input.Select(InferRule)] : []);
    }

    private ColumnRule InferRule(DataViewSchema.Column column)
    {
        string name = column.Name is Problem.Features + "Column" or Target.ColumnName + "Column"
            ? column.Name[..^"Column".Length]
            : column.Name;
        if (column.Type == NumberDataViewType.Single)
            return new ColumnRule(name, column.Name, ColumnKind.Number);
        if (column.Type is not TextDataViewType)
            throw new InvalidDataException($"Its input '{column.Name}' is neither a float nor text.");
        return Categories(column.Name) is string[] categories
            ? new(name, column.Name, ColumnKind.Category, Categories: categories)
            : new(name, column.Name, ColumnKind.Text);
    }
}
