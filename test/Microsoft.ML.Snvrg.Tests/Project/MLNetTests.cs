using System.Reflection;
using System.Text.Json;
using Microsoft.ML.Calibrators;
using Microsoft.ML.Data;
using Microsoft.ML.OnnxRuntime;
using Microsoft.ML.OnnxRuntime.Tensors;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Tests.EveryTrainer;

namespace Microsoft.ML.Snvrg.Tests.Project;

/// <summary>Each trainer through what ML.NET's users do with one.</summary>
public class MLNetTests
{
    private readonly MLContext _ml = new(0);

    [Theory, EachTrainer]
    public void The_declared_schema_is_the_real_one_and_key_values_name_the_scores(string name)
    {
        var subject = new Subject(name);
        var (data, label) = Reviews(subject);
        var prepared = label.Append(_ml.Transforms.Text.FeaturizeText("Features", "Text")).Fit(data).Transform(data);
        var trainer = subject.Trainer(_ml);

        var scored = trainer.Fit(prepared).Transform(prepared).Schema;

        static string Describe(SchemaShape shape) =>
            string.Join(";", shape.Select(column => $"{column.Name} {column.Kind} {column.ItemType} {column.IsKey}").Order());
        Assert.Equal(
            Describe(Interop.TrainerSchema.ShapeOf(scored)),
            Describe(trainer.GetOutputSchema(Interop.TrainerSchema.ShapeOf(prepared.Schema))));
        Assert.True(scored["Features"].HasSlotNames());
        if (subject.Task == LearningTask.Multiclass)
        {
            VBuffer<ReadOnlyMemory<char>> classes = default;
            scored["Score"].GetSlotNames(ref classes);
            Assert.Equal(["poor", "fair", "fine"], classes.DenseValues().Select(text => text.ToString()));
            Assert.True(scored["PredictedLabel"].HasKeyValues());
        }
    }

    [Theory, EachTrainer]
    public void A_text_pipeline_cross_validates(string name)
    {
        var subject = new Subject(name);
        var (data, label) = Reviews(subject);
        var pipeline = label.Append(_ml.Transforms.Text.FeaturizeText("Features", "Text")).Append(subject.Trainer(_ml));

        var quality = subject.Task switch
        {
            LearningTask.Binary => _ml.BinaryClassification.CrossValidate(data, pipeline, 3).Select(fold => fold.Metrics.Accuracy),
            LearningTask.Multiclass =>
                _ml.MulticlassClassification.CrossValidate(data, pipeline, 3).Select(fold => fold.Metrics.MicroAccuracy),
            _ => _ml.Regression.CrossValidate(data, pipeline, 3).Select(fold => fold.Metrics.RSquared),
        };

        Assert.All(quality, value => Assert.InRange(value, 0.85, 1));
    }

    [Theory, EachTrainer]
    public void A_prediction_engine_and_ONNX_Runtime_give_the_scores_of_Transform(string name)
    {
        var (subject, data, model) = Trained(name);
        float[] expected = data.Scores(model);

        Assert.Equal(
            expected,
            subject.Task == LearningTask.Multiclass ? Predict<float[]>(model, data).SelectMany(row => row) : Predict<float>(model, data));

        using var file = new MemoryStream();
        _ml.Model.ConvertToOnnx(model, data.View(), file, "Score");
        using var session = new InferenceSession(file.ToArray());
        var features = new DenseTensor<float>(data.Features.SelectMany(row => row).ToArray(), [data.Count, data.Width]);
        using var results = session.Run([NamedOnnxValue.CreateFromTensor("Features", features)]);
        Assert.Equal(expected, results.Single(result => result.Name == "Score.output").AsEnumerable<float>(), (ours, theirs) =>
            Math.Abs(ours - theirs) < 1e-4);
    }

    [Theory, EachTrainer]
    public void Permutation_importance_finds_the_feature_that_matters_most(string name)
    {
        var (subject, data, model) = Trained(name);
        var (view, predictor) = (_ml.Data.Cache(data.View()), (ISingleFeaturePredictionTransformer<object>)model);

        var harm = subject.Task switch
        {
            LearningTask.Binary =>
                _ml.BinaryClassification.PermutationFeatureImportance(predictor, view).Select(slot => slot.Accuracy.Mean),
            LearningTask.Multiclass =>
                _ml.MulticlassClassification.PermutationFeatureImportance(predictor, view).Select(slot => slot.MicroAccuracy.Mean),
            _ => _ml.Regression.PermutationFeatureImportance(predictor, view).Select(slot => slot.RSquared.Mean),
        };

        Assert.Equal(harm.Min(), harm.First());
        Assert.InRange(harm.First(), -10, -0.2);
    }

    [Theory]
    [InlineData(null)]
    [InlineData(10f)]
    public void A_sparse_multiclass_model_with_unused_slots_loads(float? strength)
    {
        var data = Examples.Draw(LearningTask.Multiclass, 300, width: 20).Map(x => [.. x, .. new float[200]]) with { Sparse = true };
        var model = _ml.MulticlassClassification.Trainers.Snvrg(penalty: Penalty.L1, penaltyStrength: strength).Fit(data.View());

        using var file = new MemoryStream();
        _ml.Model.Save(model, null, file);

        Assert.Equal(data.Scores(model), data.Scores(_ml.Model.Load(file, out _)), (ours, loaded) => Math.Abs(ours - loaded) < 1e-6);
    }

    [Fact]
    public void Feature_contributions_are_weights_times_values()
    {
        var (binary, regression) = (Examples.Draw(LearningTask.Binary, 100), Examples.Draw(LearningTask.Regression, 100));
        var classifier = _ml.BinaryClassification.Trainers.Snvrg().Fit(binary.View());
        var line = _ml.Regression.Trainers.Snvrg().Fit(regression.View());
        static void Check(IEstimator<ITransformer> contributions, Examples data, IEnumerable<float> weights) => Assert.Equal(
            data.Features[0].Zip(weights, (value, weight) => value * weight),
            contributions.Fit(data.View()).Transform(data.View()).GetColumn<float[]>("FeatureContributions").First());

        Check(_ml.Transforms.CalculateFeatureContribution(classifier, normalize: false), binary, classifier.Model.SubModel.Weights);
        Check(_ml.Transforms.CalculateFeatureContribution(line, normalize: false), regression, line.Model.Weights);
    }

    [Fact]
    public void OneVersusAll_survives_a_class_that_never_occurs()
    {
        var data = Examples.Draw(LearningTask.Multiclass, 300) with { Classes = 4 };
        var trainers = _ml.MulticlassClassification.Trainers;

        Assert.InRange(data.Error(trainers.OneVersusAll(_ml.BinaryClassification.Trainers.Snvrg()).Fit(data.View())), 0, 0.15);
        Assert.InRange(
            data.Error(trainers.OneVersusAll(_ml.BinaryClassification.Trainers.SnvrgNetwork(Network.Mlp(16))).Fit(data.View())), 0, 0.15);
    }

    [Theory]
    [InlineData("linear")]
    [InlineData("network")]
    public void Saved_models_score_alike_in_a_fresh_process_which_for_linear_ones_has_only_MLNet(string kind)
    {
        using var scratch = new ScratchFile();
        string[] names = [.. Subject.Names.Where(name => name.StartsWith(kind, StringComparison.Ordinal))];
        string[] FilesOf(string name) => [$"{scratch.Path} {name} model", $"{scratch.Path} {name} rows", $"{scratch.Path} {name} scores"];
        foreach (string name in names)
        {
            var (_, data, model) = Trained(name);
            _ml.Model.Save(model, data.View().Schema, FilesOf(name)[0]);
            using var stream = File.Create(FilesOf(name)[1]);
            _ml.Data.SaveAsBinary(data.View(), stream);
        }

        string stockLoader = typeof(MLNetTests).Assembly.Location.Replace("Snvrg.Tests", "Snvrg.StockLoader");
        Assert.False(File.Exists(Path.Combine(Path.GetDirectoryName(stockLoader), "Microsoft.ML.Snvrg.dll")));

        string[] files = [.. names.SelectMany(FilesOf)];
        (kind == "linear" ? ChildProcess.Start(stockLoader, files) : ChildProcess.Start(["score", .. files])).Finish();

        Assert.All(names, name =>
        {
            var (_, data, model) = Trained(name);

            // The loader keeps its file open, and on Windows the folder could then not be deleted.
            var loaded = _ml.Data.LoadFromBinary(FilesOf(name)[2]);
            using (loaded as IDisposable)
                Assert.Equal(data.Scores(model), Examples.Scores(loaded));
        });
    }

    [Fact]
    public void A_tolerance_is_in_the_JSON_only_if_it_was_assigned()
    {
        static string Again(SnvrgBinaryTrainer.Options options) =>
            JsonSerializer.Serialize(JsonSerializer.Deserialize<SnvrgBinaryTrainer.Options>(JsonSerializer.Serialize(options)));

        Assert.Equal(1e-5f, new SnvrgBinaryTrainer.Options().Tolerance);
        Assert.DoesNotContain("Tolerance", Again(new()));
        Assert.Contains("\"Tolerance\":1E-05", Again(new() { Tolerance = 1e-5f }));
    }

    [Theory, EachTrainer]
    public void Options_survive_JSON_and_every_searchable_value_is_accepted(string name)
    {
        var subject = new Subject(name);
        var options = subject.Options(settings => settings.OnCompleted = _ => { });
        (options.Schedule, options.TimeLimitInSeconds) = (Schedule.Geometric(64, 4), 60);
        if (options is SnvrgNetworkOptions network)
            (network.Network, network.MaximumNumberOfPasses) = (Network.Mlp(16), 20);
        var copy = (SnvrgOptions)JsonSerializer.Deserialize(JsonSerializer.Serialize(options, options.GetType()), options.GetType());
        var data = subject.Draw();
        Assert.Equal(
            data.Scores(Subject.Trainer(new MLContext(0), options).Fit(data.View())),
            data.Scores(Subject.Trainer(new MLContext(0), copy).Fit(data.View())));

        static IEnumerable<object> Values(PropertyInfo property) =>
            property.CustomAttributes.SelectMany(attribute => attribute.AttributeType.Name switch
        {
            "RangeAttribute" => attribute.ConstructorArguments.Take(2).Select(bound => bound.Value),
            "ChoiceAttribute" => ((IEnumerable<CustomAttributeTypedArgument>)attribute.ConstructorArguments[0].Value).Select(choice =>
                Enum.ToObject(choice.ArgumentType, choice.Value)),
            _ => [],
        });
        var searchable = options.GetType()
            .GetProperties()
            .SelectMany(property => Values(property).Select(value => (property, value)))
            .ToArray();
        Assert.NotEmpty(searchable);

        // The end of a range may regularise too much. A constant errs on about half of the rows, and leaves all the variance.
        double bound = subject.Task switch { LearningTask.Binary => 0.15, LearningTask.Multiclass => 0.2, _ => 0.1 };
        foreach (var (property, value) in searchable)
            Assert.InRange(data.Error(subject.Fit(data, settings => property.SetValue(settings, value)).Model), 0, bound);
    }

    [Fact]
    public void Progress_reaches_the_log_and_the_listener_and_the_report()
    {
        var (seen, lines) = (new List<EpochReport>(), new System.Collections.Concurrent.ConcurrentBag<string>());
        TrainingReport report = null;
        _ml.Log += (_, entry) => lines.Add(entry.Message);

        _ml.BinaryClassification.Trainers.Snvrg(
            new SnvrgBinaryTrainer.Options { Progress = new Watcher(seen.Add), OnCompleted = done => report = done })
            .Fit(Examples.Draw(LearningTask.Binary, 200).View());

        Assert.Equal(seen, report.Epochs);
        Assert.Equal(seen.Count, lines.Count(line => line.Contains("passes: objective")));
        Assert.Equal(seen.Select(epoch => epoch.Completion).Order(), seen.Select(epoch => epoch.Completion));
        Assert.Equal((1, report.Passes, report.Objective), (seen[^1].Completion, seen[^1].Passes, seen[^1].Objective));
    }

    [Fact]
    public void Asking_for_a_GPU_without_the_Torch_package_names_it()
    {
        var trainer = _ml.BinaryClassification.Trainers.Snvrg();
        _ml.GpuDeviceId = 0;
        Assert.Contains(
            "Microsoft.ML.Snvrg.Torch",
            Assert.Throws<InvalidOperationException>(() => trainer.Fit(Examples.Draw(LearningTask.Binary, 10).View())).Message);
    }

    [Theory, EachTrainer]
    public void Falling_back_from_a_GPU_needs_no_Torch_package(string name)
    {
        var subject = new Subject(name);
        var data = subject.Draw();
        var options = subject.Options(options => options.Engine = Engine.Auto);
        var run = Run.Watch(options, ml =>
        {
            ml.GpuDeviceId = 0;
            ml.FallbackToCpu = true;
            return Subject.Trainer(ml, options).Fit(data.View());
        });

        Assert.Equal(Engine.Cpu, run.Report.Engine);
        Assert.Single(run.Warnings, warning => warning.Contains("falls back to the CPU", StringComparison.Ordinal));
        Assert.Equal(data.Scores(subject.Plain().Model), data.Scores(run.Model));
    }

    [Fact]
    public void A_logistic_model_has_the_plain_sigmoid_for_its_calibrator()
    {
        PlattCalibrator calibrator = _ml.BinaryClassification.Trainers.Snvrg(loss: BinaryLoss.Logistic)
            .Fit(Examples.Draw(LearningTask.Binary, 50).View()).Model.Calibrator;
        Assert.Equal((-1, 0), (calibrator.Slope, calibrator.Offset));
    }

    private static (Subject Subject, Examples Data, ITransformer Model) Trained(string name)
    {
        var subject = new Subject(name);
        return (subject, subject.Draw(), subject.Plain().Model);
    }

    private (IDataView Data, IEstimator<ITransformer> Label) Reviews(Subject subject)
    {
        string[] verdicts = ["poor", "fair", "fine"], filler = ["film", "plot", "cast", "score", "ending"];
        var random = new Random(0);
        var reviews = Enumerable.Range(0, 240).Select(i =>
            new Review($"a {verdicts[i % 3]} {filler[random.Next(5)]} and {filler[random.Next(5)]}", verdicts[i % 3], i % 3 == 2, i % 3));
        return (_ml.Data.LoadFromEnumerable(reviews.ToArray()), subject.Task switch
        {
            LearningTask.Binary => _ml.Transforms.CopyColumns("Label", nameof(Review.Liked)),
            LearningTask.Multiclass => _ml.Transforms.Conversion.MapValueToKey("Label", nameof(Review.Verdict)),
            _ => _ml.Transforms.CopyColumns("Label", nameof(Review.Stars)),
        });
    }

    private TScore[] Predict<TScore>(ITransformer model, Examples data)
    {
        using var engine = _ml.Model.CreatePredictionEngine<Input, Output<TScore>>(model);
        return [.. data.Features.Select(row => engine.Predict(new Input { Features = row }).Score)];
    }

    private sealed record Review(string Text, string Verdict, bool Liked, float Stars);

    private sealed class Input
    {
        [VectorType(4)]
        public float[] Features { get; set; }
    }

    private sealed class Output<TScore>
    {
        public TScore Score { get; set; }
    }
}
