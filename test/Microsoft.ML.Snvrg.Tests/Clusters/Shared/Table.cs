using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Tests.Clusters;

/// <summary>
/// Synthetic rows from a planted linear model. They follow from the arguments alone, so every rank can make its own copy.
/// </summary>
/// <param name="Rows">The rows.</param>
/// <param name="Width">The number of features.</param>
/// <param name="Classes">The number of classes, or 0 for regression.</param>
internal sealed record Table(Table.Example[] Rows, int Width, int Classes)
{
    private const int Informative = 6;

    /// <summary>
    /// Columns in differing units. The last is set only in rows of a high label, so a shard sorted by label may never see it.
    /// </summary>
    public static Table Dense(int classes, int count = 3000, int width = 12, int seed = 1) => Make(classes, count, width, seed, random =>
        new VBuffer<float>(width, [.. Enumerable.Range(0, width).Select(j => j == width - 1 ? 0 : Normal(random))]));

    /// <summary>Too wide for a full metric. Rows use only the even columns, the first few of them often.</summary>
    public static Table Wide(int count = 1500, int width = 6000) => Make(classes: 2, count, width, seed: 1, random =>
    {
        int[] columns =
            [.. Enumerable.Range(0, 80).Select(_ => 2 * (int)(width / 2 * Math.Pow(random.NextDouble(), 3))).Distinct().Order()];
        return new VBuffer<float>(width, columns.Length, Array.ConvertAll(columns, _ => Normal(random)), columns);
    });

    public IDataView ToView(MLContext ml) => Classes switch
    {
        0 => ToView(ml, label => label),
        2 => ToView(ml, label => label > 0),
        _ => ToKeys(ml, ToView(ml, label => label)),
    };

    public Table Shard(Sharding sharding, Cluster cluster) => this with { Rows = sharding.Take(Rows, row => row.Label, cluster) };

    private static float Normal(Random random) =>
        (float)(Math.Sqrt(-2 * Math.Log(1 - random.NextDouble())) * Math.Cos(2 * Math.PI * random.NextDouble()));

    private static Table Make(int classes, int count, int width, int seed, Func<Random, VBuffer<float>> draw)
    {
        var random = new Random(seed);
        var rows = new Example[count];
        for (int i = 0; i < count; i++)
        {
            var features = draw(random);
            float Score(int output) => Enumerable.Range(0, Informative)
                .Sum(j => MathF.Cos((j + 1) * (output + 1)) * features.GetItemOrDefault(j)) + (0.7f * Normal(random));
            float label = classes switch
            {
                0 => 5 + Score(0) + (random.Next(20) == 0 ? 40 : 0),
                2 => Score(0) > 0.6 ? 1 : 0,
                _ => Enumerable.Range(0, classes).MaxBy(Score),
            };
            if (features.IsDense)
            {
                float[] values = [.. features.DenseValues().Select((value, j) => (value * MathF.Pow(10, (j % 3) - 1)) + (j % 2))];
                values[^1] = random.Next(label > (classes == 0 ? 5 : 0) ? 10 : int.MaxValue) == 0 ? 1 : 0;
                features = new VBuffer<float>(width, values);
            }

            rows[i] = new Example(label, features, 1 + random.Next(3));
        }

        return new Table(rows, width, classes);
    }

    // The keys come from a list, since a shard may lack some class.
    private IDataView ToKeys(MLContext ml, IDataView view)
    {
        var keys = ml.Data.LoadFromEnumerable(Enumerable.Range(0, Classes).Select(label => new Key(label)));
        return ml.Transforms.Conversion.MapValueToKey("Label", keyData: keys).Fit(view).Transform(view);
    }

    private IDataView ToView<TLabel>(MLContext ml, Func<float, TLabel> convert)
    {
        var schema = SchemaDefinition.Create(typeof(Typed<TLabel>));
        schema["Features"].ColumnType = new VectorDataViewType(NumberDataViewType.Single, Width);
        return ml.Data.LoadFromEnumerable(
            Rows.Select(row => new Typed<TLabel> { Label = convert(row.Label), Features = row.Features, Weight = row.Weight }), schema);
    }

    internal sealed record Example(float Label, VBuffer<float> Features, float Weight);

    private sealed record Key(float Label);

    private sealed class Typed<TLabel>
    {
        public TLabel Label;
        public VBuffer<float> Features;
        public float Weight;
    }
}
