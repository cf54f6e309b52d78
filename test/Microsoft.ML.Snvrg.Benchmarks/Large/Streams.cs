using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Benchmarks.Large;

/// <summary>Views that make each row as it is read, and so hold none.</summary>
internal static class Streams
{
    /// <param name="width">The number of features.</param>
    /// <param name="rows">Yields each row's label after it has filled the array with the row's features.</param>
    public static IDataView View(int width, Func<float[], IEnumerable<bool>> rows)
    {
        IEnumerable<Example> Examples()
        {
            float[] features = new float[width];
            var example = new Example { Features = new VBuffer<float>(width, features) };
            foreach (bool label in rows(features))
            {
                example.Label = label;
                yield return example;
            }
        }

        var schema = SchemaDefinition.Create(typeof(Example));
        schema[nameof(Example.Features)].ColumnType = new VectorDataViewType(NumberDataViewType.Single, width);
        return new MLContext().Data.LoadFromEnumerable(Examples(), schema);
    }

    private sealed class Example
    {
        public bool Label { get; set; }

        public VBuffer<float> Features { get; set; }
    }
}
