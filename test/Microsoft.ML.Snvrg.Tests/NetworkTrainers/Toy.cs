using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

/// <summary>Small seeded problems that no linear model solves, each with a label for every task.</summary>
internal static class Toy
{
    /// <summary>Points of a square, with a third feature that is noise. The labels are the quadrant, its parity, and the product.</summary>
    public static ToyRow[] Quadrants(int count, int seed = 1)
    {
        var random = new Random(seed);
        float Draw() => (2 * random.NextSingle()) - 1;
        return [.. Enumerable.Range(0, count).Select(_ =>
        {
            var (x, y) = (Draw(), Draw());
            return new ToyRow { Features = [x, y, Draw()], Key = (x > 0 ? 0u : 1u) + (y > 0 ? 0u : 2u), Flag = x * y > 0, Number = x * y };
        })];
    }

    /// <summary>Noisy images with a bright row or column anywhere in one of the first two channels: four classes.</summary>
    public static ToyRow[] Bars(int count, int channels, int side, int seed = 1)
    {
        var random = new Random(seed);
        return [.. Enumerable.Range(0, count).Select(_ =>
        {
            var (kind, place) = (random.Next(4), random.Next(side));
            float[] pixels = [.. Enumerable.Range(0, channels * side * side).Select(_ => 0.3f * random.NextSingle())];
            for (int i = 0; i < side; i++)
                pixels[(kind / 2 * side * side) + (kind % 2 == 0 ? (place * side) + i : (i * side) + place)] = 1;
            return new ToyRow { Features = pixels, Key = (uint)kind, Flag = kind % 2 == 0, Number = kind };
        })];
    }

    /// <summary>Rows whose labels are pure noise, so that whatever is learnt from them is overfitting.</summary>
    public static ToyRow[] Noise(int count, int seed) =>
        [.. Quadrants(count, seed).Zip(Quadrants(count, seed + 1000), (row, other) => row with { Features = other.Features })];

    public static ToyRow[] Map(this ToyRow[] rows, Func<float, int, float> feature) =>
        [.. rows.Select(row => row with { Features = [.. row.Features.Select(feature)] })];

    public static IDataView View(this MLContext ml, ToyRow[] rows, params int[] shape)
    {
        var schema = SchemaDefinition.Create(typeof(ToyRow));
        schema[nameof(ToyRow.Features)].ColumnType = new VectorDataViewType(
            NumberDataViewType.Single, shape.Length > 0 ? shape : [rows[0].Features.Length]);
        return ml.Data.LoadFromEnumerable(rows, schema);
    }

    /// <summary>The rows with their zeros left out.</summary>
    public static IDataView SparseView(this MLContext ml, ToyRow[] rows)
    {
        static VBuffer<float> Sparse(float[] values)
        {
            int[] stored = [.. Enumerable.Range(0, values.Length).Where(j => values[j] != 0)];
            return new VBuffer<float>(values.Length, stored.Length, Array.ConvertAll(stored, j => values[j]), stored);
        }

        var schema = SchemaDefinition.Create(typeof(SparseRow));
        schema[nameof(SparseRow.Features)].ColumnType = new VectorDataViewType(NumberDataViewType.Single, rows[0].Features.Length);
        return ml.Data.LoadFromEnumerable(
            rows.Select(row => new SparseRow { Features = Sparse(row.Features), Flag = row.Flag, Number = row.Number }), schema);
    }

    /// <summary>Trains in a new context with a fixed seed, on the label that suits the options.</summary>
    public static Fitted Fit(SnvrgNetworkOptions options, ToyRow[] rows, int seed = 1)
    {
        var ml = new MLContext(seed);
        TrainingReport report = null;
        options.OnCompleted = made => report = made;
        options.NumberOfThreads ??= 1;
        return new Fitted(Trainer(ml, options).Fit(ml.View(rows)), report);
    }

    public static IEstimator<ITransformer> Trainer(MLContext ml, SnvrgNetworkOptions options)
    {
        options.LabelColumnName = options is SnvrgNetworkTrainer.Options ? "Key"
            : options is SnvrgNetworkBinaryTrainer.Options ? "Flag"
            : "Number";
        return options switch
        {
            SnvrgNetworkTrainer.Options multiclass => ml.MulticlassClassification.Trainers.SnvrgNetwork(multiclass),
            SnvrgNetworkBinaryTrainer.Options binary => ml.BinaryClassification.Trainers.SnvrgNetwork(binary),
            _ => ml.Regression.Trainers.SnvrgNetwork((SnvrgNetworkRegressionTrainer.Options)options),
        };
    }

    public static SnvrgNetworkOptions Options(string task, Network network = null, int? passes = null)
    {
        SnvrgNetworkOptions options = task switch
        {
            "multiclass" => new SnvrgNetworkTrainer.Options(),
            "binary" => new SnvrgNetworkBinaryTrainer.Options(),
            _ => new SnvrgNetworkRegressionTrainer.Options(),
        };
        (options.Network, options.MaximumNumberOfPasses) = (network, passes);
        return options;
    }

    /// <summary>Every score of every row, in order.</summary>
    public static float[] Scores(IDataView scored) =>
        scored.Schema["Score"].Type is VectorDataViewType
            ? [.. scored.GetColumn<float[]>("Score").SelectMany(row => row)]
            : [.. scored.GetColumn<float>("Score")];

    private sealed class SparseRow
    {
        public VBuffer<float> Features { get; set; }

        public bool Flag { get; set; }

        public float Number { get; set; }
    }
}

internal sealed record ToyRow
{
    public float[] Features { get; set; }

    /// <summary>From 0 to 3, which a data view turns into the keys 1 to 4.</summary>
    [KeyType(4)]
    public uint Key { get; set; }

    public bool Flag { get; set; }

    public float Number { get; set; }

    public float Weight { get; set; } = 1;
}
