using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Tests.Support;

/// <summary>Rows for any task. A class label is its index, and NaN is a missing one.</summary>
internal sealed record Examples(LearningTask Task, float[][] Features, float[] Labels)
{
    public float[] Weights { get; init; }

    public int[] Groups { get; init; }

    public int Classes { get; init; } = 3;

    public bool Sparse { get; init; }

    public int Count => Labels.Length;

    public int Width => Features[0].Length;

    public static float Normal(Random random) =>
        (float)(Math.Sqrt(-2 * Math.Log(1 - random.NextDouble())) * Math.Cos(2 * Math.PI * random.NextDouble()));

    /// <summary>Normal features, and a label that follows 2·x₀ − x₁ plus noise.</summary>
    public static Examples Draw(LearningTask task, int count, int width = 4, float noise = 0.2f, int seed = 0)
    {
        var random = new Random(seed);
        float[][] features = [.. Enumerable.Range(0, count).Select(_ => Enumerable.Range(0, width).Select(_ => Normal(random)).ToArray())];
        return new(
            task, features, [.. features.Select(x => LabelOf(task, (2 * x[0]) - (width > 1 ? x[1] : 0) + (noise * Normal(random))))]);
    }

    public static Examples Of(LearningTask task, int count, Func<int, (float[] Features, float Label)> draw)
    {
        var rows = Enumerable.Range(0, count).Select(draw).ToArray();
        return new(task, [.. rows.Select(row => row.Features)], [.. rows.Select(row => row.Label)]);
    }

    public static float LabelOf(LearningTask task, float score) => task switch
    {
        LearningTask.Binary => score > 0 ? 1 : 0,
        LearningTask.Multiclass => score < -1 ? 0 : score < 1 ? 1 : 2,
        _ => score,
    };

    /// <summary>A view's scores, a row after a row.</summary>
    public static float[] Scores(IDataView scored) =>
        scored.Schema["Score"].Type is VectorDataViewType
            ? [.. scored.GetColumn<float[]>("Score").SelectMany(row => row)]
            : [.. scored.GetColumn<float>("Score")];

    public Examples Map(Func<float[], float[]> change) => this with { Features = [.. Features.Select(change)] };

    public Examples Pick(IEnumerable<int> rows) => rows.ToArray() is var picked
        ? this with
        {
            Features = [.. picked.Select(i => Features[i])],
            Labels = [.. picked.Select(i => Labels[i])],
            Weights = Weights is null ? null : [.. picked.Select(i => Weights[i])],
        }
        : null;

    /// <summary>A view that can neither shuffle nor tell its length.</summary>
    public IDataView View() => Task switch
    {
        LearningTask.Binary => View(label => label > 0),
        LearningTask.Multiclass => View(label => float.IsNaN(label) ? uint.MaxValue : (uint)label),
        _ => View(label => label),
    };

    public float[] Scores(ITransformer model) => Scores(model.Transform(View()));

    /// <summary>The share that is misclassified or, for regression, the share of the labels' variance that is left.</summary>
    public double Error(ITransformer model)
    {
        var scored = model.Transform(View());
        Assert.All(Scores(scored), score => Assert.True(float.IsFinite(score)));
        double mean = Labels.Average();
        return Task switch
        {
            LearningTask.Binary =>
                scored.GetColumn<bool>("PredictedLabel").Zip(Labels, (predicted, label) => predicted == label > 0 ? 0.0 : 1).Average(),
            LearningTask.Multiclass =>
                scored.GetColumn<uint>("PredictedLabel").Zip(Labels, (predicted, label) => predicted == label + 1 ? 0.0 : 1).Average(),
            _ => Scores(scored)
                .Zip(Labels, (score, label) => Math.Pow(score - label, 2))
                .Sum() / Labels.Sum(label => Math.Pow(label - mean, 2)),
        };
    }

    /// <summary>Each row's probability of each class.</summary>
    public float[][] Probabilities(ITransformer model) => Task == LearningTask.Binary
        ? [.. model.Transform(View()).GetColumn<float>("Probability").Select(p => new[] { 1 - p, p })]
        : [.. model.Transform(View()).GetColumn<float[]>("Score")];

    /// <summary>The log-loss in nats or, for regression, the root of the mean squared error.</summary>
    public double Loss(ITransformer model) => Task == LearningTask.Regression
        ? Math.Sqrt(Scores(model).Zip(Labels, (score, label) => Math.Pow(score - label, 2)).Average())
        : Probabilities(model).Zip(Labels, (p, label) => -Math.Log(Math.Max(1e-15, p[(int)label]))).Average();

    private IDataView View<TLabel>(Func<float, TLabel> label)
    {
        var schema = SchemaDefinition.Create(typeof(Example<TLabel>));
        schema["Features"].ColumnType = new VectorDataViewType(NumberDataViewType.Single, Width);
        if (Task == LearningTask.Multiclass)
            schema["Label"].ColumnType = new KeyDataViewType(typeof(uint), Classes);
        IEnumerable<Example<TLabel>> Stream()
        {
            for (int i = 0; i < Count; i++)
                yield return new()
                {
                    Label = label(Labels[i]),
                    Features = Vector(Features[i]),
                    Weight = Weights?[i] ?? 1,
                    Group = Groups?[i] ?? 0,
                };
        }

        return new MLContext().Data.LoadFromEnumerable(Stream(), schema);
    }

    private VBuffer<float> Vector(float[] values)
    {
        if (!Sparse)
            return new(values.Length, values);
        int[] columns = [.. Enumerable.Range(0, values.Length).Where(j => values[j] != 0)];
        return new(values.Length, columns.Length, Array.ConvertAll(columns, j => values[j]), columns);
    }

    private sealed class Example<TLabel>
    {
        public TLabel Label { get; set; }

        public VBuffer<float> Features { get; set; }

        public float Weight { get; set; }

        public int Group { get; set; }
    }
}
