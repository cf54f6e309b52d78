using Microsoft.ML;
using Microsoft.ML.Data;

namespace Samples.Datasets;

/// <summary>Labelled rows in memory. Every operation returns a new set, which shares the rows that it does not change.</summary>
public sealed class Dataset
{
    private readonly Lazy<float[]> _classes;

    public Dataset(VBuffer<float>[] rows, float[] labels, int width, float[]? weights = null)
        : this(rows, labels, width, weights, new(() => [.. labels.Distinct().Order()]))
    {
        if (labels.Length != rows.Length || (weights is not null && weights.Length != rows.Length))
            throw new ArgumentException($"Each of the {rows.Length} rows needs one label, and one weight if any has.");
        if (Array.FindIndex(rows, row => row.Length != width) is >= 0 and int odd)
            throw new ArgumentException($"Row {odd} has {rows[odd].Length} features, not {width}.");
    }

    private Dataset(VBuffer<float>[] rows, float[] labels, int width, float[]? weights, Lazy<float[]> classes)
    {
        Rows = rows;
        Labels = labels;
        Width = width;
        Weights = weights;
        _classes = classes;
    }

    public VBuffer<float>[] Rows { get; }

    public float[] Labels { get; }

    public float[]? Weights { get; }

    public int Width { get; }

    public int Count => Rows.Length;

    /// <summary>The distinct labels in ascending order. A subset keeps those of the whole, so that their keys agree.</summary>
    public IReadOnlyList<float> Classes => _classes.Value;

    /// <summary>Shuffles the rows and cuts them in two.</summary>
    public (Dataset Train, Dataset Test) Split(double trainFraction = 0.7, int seed = 0)
    {
        int[] order = [.. Enumerable.Range(0, Count)];
        new Random(seed).Shuffle(order);
        int cut = (int)Math.Round(trainFraction * Count);
        return (Subset(order[..cut]), Subset(order[cut..]));
    }

    /// <summary>The first rows, or all of them if there are no more.</summary>
    public Dataset Take(int count) => Subset([.. Enumerable.Range(0, Math.Min(count, Count))]);

    /// <summary>The rows whose index passes the test.</summary>
    public Dataset Where(Func<int, bool> keepRow) => Subset([.. Enumerable.Range(0, Count).Where(keepRow)]);

    /// <summary>Moves each label, independently and with the given probability, to one of the other classes.</summary>
    public Dataset FlipLabels(double probability, int seed = 0)
    {
        float[] classes = _classes.Value;
        var random = new Random(seed);
        float Another(float label) =>
            classes[(Array.BinarySearch(classes, label) + random.Next(1, classes.Length)) % classes.Length];

        float[] labels = Array.ConvertAll(Labels, label => random.NextDouble() < probability ? Another(label) : label);
        return new(Rows, labels, Width, Weights, _classes);
    }

    public Dataset WithLabels(float[] labels) => new(Rows, labels, Width, Weights);

    public Dataset WithWeights(float[]? weights) => new(Rows, Labels, Width, weights);

    /// <summary>Each column's largest magnitude, ignoring missing values; 1 for a column of zeros.</summary>
    public float[] ColumnMagnitudes()
    {
        var largest = new float[Width];
        foreach (VBuffer<float> row in Rows)
        {
            ReadOnlySpan<float> values = row.GetValues();
            ReadOnlySpan<int> indices = row.GetIndices();
            for (int i = 0; i < values.Length; i++)
            {
                int column = row.IsDense ? i : indices[i];
                largest[column] = float.MaxNumber(largest[column], Math.Abs(values[i]));
            }
        }

        return Array.ConvertAll(largest, magnitude => magnitude > 0 ? magnitude : 1);
    }

    /// <summary>Divides each column by its divisor, which by default is its largest magnitude.</summary>
    public Dataset ScaleColumns(float[]? divisors = null)
    {
        divisors ??= ColumnMagnitudes();
        return new(Array.ConvertAll(Rows, Scale), Labels, Width, Weights, _classes);

        VBuffer<float> Scale(VBuffer<float> row)
        {
            float[] values = row.GetValues().ToArray();
            int[]? indices = row.IsDense ? null : row.GetIndices().ToArray();
            for (int i = 0; i < values.Length; i++)
                values[i] /= divisors[indices?[i] ?? i];
            return new(Width, values.Length, values, indices);
        }
    }

    /// <summary>Features, Weight if there are weights, and a Label that is true where the label is positive.</summary>
    public IDataView ToBinary(MLContext ml) => ToView(ml, label => label > 0);

    /// <summary>Features, Weight if there are weights, and a key Label whose values are <see cref="Classes"/>.</summary>
    public IDataView ToMulticlass(MLContext ml)
    {
        IDataView view = ToRegression(ml);
        IDataView keys = ml.Data.LoadFromEnumerable(Classes.Select(label => new KeyValue(label)));
        return ml.Transforms.Conversion.MapValueToKey("Label", keyData: keys).Fit(view).Transform(view);
    }

    /// <summary>Features, Weight if there are weights, and a float Label.</summary>
    public IDataView ToRegression(MLContext ml) => ToView(ml, label => label);

    private IDataView ToView<TLabel>(MLContext ml, Func<float, TLabel> convert)
    {
        var schema = SchemaDefinition.Create(typeof(Example<TLabel>));
        schema["Features"].ColumnType = new VectorDataViewType(NumberDataViewType.Single, Width);
        if (Weights is null)
            schema.Remove(schema["Weight"]);

        var examples = new Example<TLabel>[Count];
        for (int i = 0; i < Count; i++)
            examples[i] = new() { Label = convert(Labels[i]), Features = Rows[i], Weight = Weights?[i] ?? 1 };
        return ml.Data.LoadFromEnumerable(examples, schema);
    }

    private Dataset Subset(int[] indices)
    {
        T[] Pick<T>(T[] items) => Array.ConvertAll(indices, i => items[i]);
        return new(Pick(Rows), Pick(Labels), Width, Weights is null ? null : Pick(Weights), _classes);
    }

    private sealed record KeyValue(float Label);

    private sealed class Example<TLabel>
    {
        public required TLabel Label;
        public VBuffer<float> Features;
        public float Weight;
    }
}
