using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Torch.Tests.Support;
using Microsoft.ML.Transforms;

namespace Microsoft.ML.Snvrg.Torch.Tests;

public class BatchScoringTests
{
    private readonly MLContext _ml = new(1);
    private readonly List<long> _calls = [];

    [Theory]
    [InlineData("module", false)]
    [InlineData("module", true)]
    [InlineData("binary module", false)]
    [InlineData("regression module", false)]
    [InlineData("network", false)]
    public void A_fitted_or_loaded_model_gives_the_columns_of_Transform(string kind, bool sparse)
    {
        var data = Fits.Data(rows: 150, width: sparse ? 30 : 6, sparse, regression: kind == "regression module");
        var (fitted, view) = Fits.Fit(_ml, kind, data, options => options.MaximumNumberOfPasses = 3);
        using var file = new MemoryStream();
        _ml.Model.Save(fitted, view.Schema, file);

        foreach (var model in new[] { fitted, _ml.Model.Load(file, out _) })
        {
            var expected = model.Transform(view);
            var actual = model.TransformInBatches(view, batchSize: 64);

            Assert.Equal(Describe(expected.Schema), Describe(actual.Schema));
            Rig.AssertClose(Scores(expected), Scores(actual), 1e-5);
            Assert.Equal(Cells(expected, "Features", "Label", "PredictedLabel"), Cells(actual, "Features", "Label", "PredictedLabel"));
        }
    }

    [Theory]
    [InlineData(0, new long[0])]
    [InlineData(1, new long[] { 1 })]
    [InlineData(80, new long[] { 40, 40 })]
    [InlineData(100, new long[] { 40, 40, 20 })]
    public void A_pipeline_calls_its_module_once_for_each_batch(int rows, long[] calls)
    {
        var model = FitPipeline();
        var input = Rows(rows);
        string[] expected = [.. model.Transform(input).GetColumn<string>("Answer")];
        _calls.Clear();

        var scored = _ml.Data.CreateEnumerable<Prediction>(model.TransformInBatches(input, batchSize: 40), reuseRowObject: false).ToList();

        Assert.Equal(calls, _calls);
        Assert.Equal(expected, scored.Select(row => row.Answer));
        Assert.Equal(Enumerable.Range(0, rows).Select(i => $"row {i}"), scored.Select(row => row.Name));
    }

    [Fact]
    public void Evaluating_and_shuffling_score_in_batches_too()
    {
        var model = FitPipeline();
        var input = _ml.Data.Cache(Rows(100));
        double expected = _ml.MulticlassClassification.Evaluate(model.Transform(input)).LogLoss;
        _calls.Clear();

        var scored = model.TransformInBatches(input);

        Assert.Equal(expected, _ml.MulticlassClassification.Evaluate(scored).LogLoss, 1e-5);
        Assert.Equal(expected, _ml.MulticlassClassification.Evaluate(_ml.Data.ShuffleRows(scored, seed: 1)).LogLoss, 1e-5);
        Assert.Equal([100, 100], _calls);
    }

    [Fact]
    public void The_module_is_not_called_for_columns_that_need_no_score()
    {
        var scored = FitPipeline().TransformInBatches(Rows(10));
        _calls.Clear();

        Assert.Equal(10, scored.GetColumn<float[]>("Features").Count());
        Assert.Empty(_calls);
    }

    [Fact]
    public void A_row_that_is_not_finite_scores_NaN_and_leaves_its_batch_alone()
    {
        var model = FitPipeline();
        var input = Rows(5, missingAt: 2);

        float[][] actual = [.. model.TransformInBatches(input).GetColumn<float[]>("Score")];

        Assert.Equal([false, false, true, false, false], actual.Select(scores => scores.Any(float.IsNaN)));
        Rig.AssertClose(model.Transform(input).GetColumn<float[]>("Score").Last(), actual[^1], 1e-5);
    }

    [Fact]
    public void A_row_scored_alone_in_the_middle_of_a_batch_gets_its_own_score()
    {
        var model = FitPipeline();
        using var engine = _ml.Model.CreatePredictionEngine<Row, Prediction>(model);
        var other = new Row { Kind = "low", X = -7, Y = 3 };
        float[] expected = [.. engine.Predict(other).Score];

        foreach (float[] _ in model.TransformInBatches(Rows(3)).GetColumn<float[]>("Features"))
            Assert.Equal(expected, engine.Predict(other).Score);
    }

    [Fact]
    public void A_batch_size_below_one_is_refused() =>
        Assert.Contains(
            "batchSize", Assert.Throws<ArgumentOutOfRangeException>(() => FitPipeline().TransformInBatches(Rows(1), batchSize: 0)).Message);

    private static string[] Describe(DataViewSchema schema) =>
        [.. schema.Select(column =>
            $"{column.Name} {column.Type} {string.Join(' ', column.Annotations.Schema.Select(annotation => annotation.Name))}")];

    private static float[] Scores(IDataView scored) =>
        scored.Schema["Score"].Type is VectorDataViewType
            ? [.. scored.GetColumn<float[]>("Score").SelectMany(row => row)]
            : [.. scored.GetColumn<float>("Score")];

    private static string[] Cells(IDataView view, params string[] columns) =>
    [
        .. view.Preview(maxRows: 1000).RowView.SelectMany(row => row.Values).Where(cell => columns.Contains(cell.Key))
            .Select(cell => cell.Value is VBuffer<float> vector ? string.Join(' ', vector.DenseValues()) : $"{cell.Value}"),
    ];

    private IDataView Rows(int count, int missingAt = -1) => _ml.Data.LoadFromEnumerable(
        Enumerable.Range(0, count).Select(i =>
            new Row { Name = $"row {i}", Kind = i % 7 < 3 ? "low" : "high", X = i % 7, Y = i == missingAt ? float.NaN : i % 5 }));

    private TransformerChain<TransformerChain<KeyToValueMappingTransformer>> FitPipeline()
    {
        Scripted.Saved(2, 2, (width, outputs) => new Ending(width, outputs, scores =>
        {
            lock (_calls)
                _calls.Add(scores.size(0));
            return scores;
        }));
        var options = new SnvrgNetworkTrainer.Options
        {
            Module = TorchModule.From<Scripted>(),
            MaximumNumberOfPasses = 5,
            NumberOfThreads = 1,
        };
        return _ml.Transforms.Concatenate("Features", "X", "Y")
            .Append(_ml.Transforms.Conversion.MapValueToKey("Label", "Kind"))
            .Append(_ml.MulticlassClassification.Trainers.SnvrgNetwork(options)
                .Append(_ml.Transforms.Conversion.MapKeyToValue("Answer", "PredictedLabel")))
            .Fit(Rows(100));
    }

    private sealed class Row
    {
        public string Name { get; set; }

        public string Kind { get; set; }

        public float X { get; set; }

        public float Y { get; set; }
    }

    private sealed class Prediction
    {
        public string Name { get; set; }

        public string Answer { get; set; }

        public float[] Score { get; set; }
    }
}
