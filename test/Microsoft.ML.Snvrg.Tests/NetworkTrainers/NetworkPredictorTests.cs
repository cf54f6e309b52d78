using Microsoft.ML.Data;
using Microsoft.ML.OnnxRuntime;
using Microsoft.ML.OnnxRuntime.Tensors;

namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

public class NetworkPredictorTests
{
    private static readonly ToyRow[] Train = Toy.Quadrants(400);
    private static readonly Network Small = Network.Mlp(24);

    [Theory]
    [InlineData("multiclass")]
    [InlineData("binary")]
    [InlineData("regression")]
    public void A_saved_model_loads_with_its_type_and_scores(string task)
    {
        var fitted = Toy.Fit(Toy.Options(task, Small, passes: 5), Train);
        using var file = new MemoryStream();
        new MLContext().Model.Save(fitted.Transformer, null, file);
        var loaded = new Fitted(new MLContext().Model.Load(file, out _), null);
        Assert.IsType(fitted.Transformer.GetType(), loaded.Transformer);
        Assert.Equal(fitted.Scores(Train), loaded.Scores(Train));
    }

    [Fact]
    public void Engines_on_many_threads_agree_with_Transform_and_allocate_nothing()
    {
        var (ml, fitted) = (new MLContext(), Toy.Fit(Toy.Options("multiclass", Small, passes: 5), Train));
        float[] expected = fitted.Scores(Train);
        Parallel.For(0, 4, _ =>
        {
            using var engine = ml.Model.CreatePredictionEngine<Input, Output>(fitted.Transformer);
            Input[] inputs = [.. Train.Select(row => new Input { Features = new(3, row.Features) })];
            var (output, scores) = (engine.Predict(inputs[0]), new float[expected.Length]);
            long Sweep()
            {
                long before = GC.GetAllocatedBytesForCurrentThread();
                for (int i = 0; i < inputs.Length; i++)
                {
                    engine.Predict(inputs[i], ref output);
                    output.Score.CopyTo(scores.AsSpan(4 * i, 4));
                }

                return GC.GetAllocatedBytesForCurrentThread() - before;
            }

            Assert.InRange(Math.Min(Sweep(), Sweep()), 0, inputs.Length);
            Assert.Equal(expected, scores);
        });
    }

    [Fact]
    public void A_sparse_row_scores_as_its_dense_form_and_a_missing_feature_as_NaN()
    {
        using var engine = new MLContext().Model
            .CreatePredictionEngine<Input, Output>(Toy.Fit(Toy.Options("multiclass", Small, passes: 5), Train).Transformer);
        float[] Score(VBuffer<float> features) => [.. engine.Predict(new Input { Features = features }).Score.DenseValues()];
        Assert.Equal(Score(new(3, [0.5f, 0, 2])), Score(new(3, 2, [0.5f, 2], [0, 2])));
        Assert.Equal(Score(new(3, [0, 1, 0])), Score(new(3, 1, [1], [1])));
        Assert.All(Score(new(3, [0, float.NaN, 0])), score => Assert.True(float.IsNaN(score)));
        Assert.Equal(1, Score(new(3, [1e20f, 0, 0])).Sum(), 1e-6);
    }

    [Fact]
    public void The_probability_is_the_sigmoid_of_the_score()
    {
        var fitted = Toy.Fit(Toy.Options("binary", Small, passes: 20), Train);
        Assert.All(fitted.Scores(Train).Zip(fitted.Probabilities(Train)), pair =>
            Assert.Equal(1 / (1 + Math.Exp(-pair.First)), pair.Second, 1e-6));
    }

    [Fact]
    public void Key_values_carry_through_to_the_prediction_and_the_slot_names()
    {
        var ml = new MLContext(1);
        var data = ml.Data.LoadFromEnumerable(
            Train.Select(row => new Named { X = row.Features[0], Y = row.Features[1], Name = row.Flag ? "odd" : "even" }));
        var scored = ml.Transforms.Conversion.MapValueToKey(
            "Label", "Name", keyOrdinality: Transforms.ValueToKeyMappingEstimator.KeyOrdinality.ByValue)
            .Append(ml.Transforms.Concatenate("Features", "X", "Y"))
            .Append(ml.MulticlassClassification.Trainers.SnvrgNetwork(Small))
            .Append(ml.Transforms.Conversion.MapKeyToValue("PredictedLabel"))
            .Fit(data).Transform(data);

        VBuffer<ReadOnlyMemory<char>> slots = default;
        scored.Schema["Score"].GetSlotNames(ref slots);
        Assert.Equal(["even", "odd"], slots.DenseValues().Select(name => name.ToString()));
        Assert.InRange(
            scored.GetColumn<string>("PredictedLabel").Zip(scored.GetColumn<string>("Name")).Count(pair => pair.First != pair.Second),
            0,
            20);
    }

    [Fact]
    public void Permutation_importance_finds_the_features_that_matter()
    {
        var ml = new MLContext(1);
        var data = ml.View(Train);
        var multiclass = ml.MulticlassClassification.Trainers.SnvrgNetwork(Small, "Key").Fit(data);
        var binary = ml.BinaryClassification.Trainers.SnvrgNetwork(Small, "Flag").Fit(data);
        var regression = ml.Regression.Trainers.SnvrgNetwork(Small, "Number").Fit(data);
        double[][] changes =
        [
            [.. ml.MulticlassClassification.PermutationFeatureImportance(multiclass, data, "Key").Select(change =>
                change.MicroAccuracy.Mean)],
            [.. ml.BinaryClassification.PermutationFeatureImportance(binary, data, "Flag").Select(change => change.Accuracy.Mean)],
            [.. ml.Regression.PermutationFeatureImportance(regression, data, "Number").Select(change => change.RSquared.Mean)],
        ];
        Assert.All(changes, change => Assert.True(change is [< -0.3, < -0.3, > -0.05], string.Join(", ", change)));
    }

    [Fact]
    public void OneVersusAll_trains_binary_networks_and_survives_a_missing_class_and_saving()
    {
        var ml = new MLContext(1);
        var data = ml.View([.. Train.Where(row => row.Key != 2)]);
        var model = ml.MulticlassClassification.Trainers.OneVersusAll(ml.BinaryClassification.Trainers.SnvrgNetwork(Small, "Key"), "Key")
            .Fit(data);
        using var file = new MemoryStream();
        ml.Model.Save(model, data.Schema, file);
        Assert.InRange(ml.MulticlassClassification.Evaluate(ml.Model.Load(file, out _).Transform(data), "Key").MicroAccuracy, 0.95, 1);
    }

    [Theory]
    [InlineData("multiclass", true)]
    [InlineData("binary", true)]
    [InlineData("regression", true)]
    [InlineData("multiclass", false)]
    [InlineData("regression", false)]
    [InlineData("binary", true, "Input(2,13,13) Convolution(5,(2,5),(1,2),(0,3)) MaxPool((3,2),(2,1)) Tanh() AveragePool((1,3),(1,2))")]
    [InlineData("multiclass", false, "Input(2,1,169) Convolution(8,(1,5),(1,1),(0,2)) MaxPool((1,2),(1,2)) GroupNorm(2) Relu()")]
    public void ONNX_Runtime_gives_the_same_scores(string task, bool image, string definition = null)
    {
        var network = definition is not null ? new Network(definition)
            : image
            ? Network.Input(2, 13, 13).Convolution(5, 3, stride: 2, padding: 1).Relu().MaxPool(2, stride: 1).Convolution(7, 2).Tanh()
                .AveragePool(2).Dropout(0.2f)
                .Convolution(6, 1).Convolution(6, 3, padding: 1).GroupNorm(2).Gelu().Residual(3).GlobalAveragePool().Dense(9).Relu()
            : Network.Mlp(7, 6).Dense(6).Gelu().Residual(2);
        var (ml, rows) = (new MLContext(1), Toy.Bars(60, channels: 2, side: 13).Map((pixel, j) => (pixel * (j < 169 ? 255 : 3)) - 20));
        rows[0].Features[200] = float.MaxValue;
        int[] shape = image ? [2, 13, 13] : [338];
        var data = ml.View(rows, shape);
        var model = Toy.Trainer(ml, Toy.Options(task, network, passes: 30)).Fit(data);
        var scored = model.Transform(data);
        Assert.Contains(200, new Fitted(model, null).Model.Scaling.CompressedInputs);

        using var file = new MemoryStream();
        ml.Model.ConvertToOnnx(
            model, data, file, [.. scored.Schema.Select(column => column.Name).Intersect(["Score", "Probability", "PredictedLabel"])]);
        using var session = new InferenceSession(file.ToArray());
        var features = new DenseTensor<float>(
            rows.SelectMany(row => row.Features).ToArray(), [rows.Length, .. session.InputMetadata["Features"].Dimensions[1..]]);
        using var results = session.Run([NamedOnnxValue.CreateFromTensor("Features", features)]);
        T[] Column<T>(string name) => [.. results.Single(result => result.Name == name + ".output").AsEnumerable<T>()];
        static bool Close(float ours, float theirs) => Math.Abs(ours - theirs) <= 1e-4;

        Assert.Equal(Toy.Scores(scored), Column<float>("Score"), Close);
        if (task == "multiclass")
            Assert.Equal(scored.GetColumn<uint>("PredictedLabel"), Column<uint>("PredictedLabel"));
        if (task == "binary")
        {
            Assert.Equal(scored.GetColumn<float>("Probability"), Column<float>("Probability"), Close);
            Assert.Equal(scored.GetColumn<bool>("PredictedLabel"), Column<bool>("PredictedLabel"));
        }
    }

    private sealed class Input
    {
        [VectorType(3)]
        public VBuffer<float> Features { get; set; }
    }

    private sealed class Output
    {
        public VBuffer<float> Score { get; set; }
    }

    private sealed class Named
    {
        public float X { get; set; }

        public float Y { get; set; }

        public string Name { get; set; }
    }
}
