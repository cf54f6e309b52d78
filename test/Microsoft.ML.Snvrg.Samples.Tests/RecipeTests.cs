using System.Net.Http.Json;
using Microsoft.AspNetCore.Builder;
using Microsoft.Extensions.Logging;
using Microsoft.Extensions.ML;
using Microsoft.ML;
using Microsoft.ML.Data;
using Microsoft.ML.OnnxRuntime;
using Microsoft.ML.OnnxRuntime.Tensors;
using Microsoft.ML.Snvrg;
using Microsoft.ML.Transforms;

// The recipes name files in the current folder, and print.
[assembly: CollectionBehavior(DisableTestParallelization = true)]

namespace Samples.Tests;

/// <summary>Runs the code of docs/recipes.md, on the tutorial's customers.</summary>
public sealed class RecipeTests : IDisposable
{
    private readonly TemporaryFolder _folder = new();
    private readonly string _previous = Environment.CurrentDirectory;
    private readonly TextWriter _console = Console.Out;
    private readonly StringWriter _printed = new();

    public RecipeTests()
    {
        Environment.CurrentDirectory = _folder.Path;
        Console.SetOut(_printed);
    }

    private static string Customers => Path.Combine(AppContext.BaseDirectory, "customers.csv");

    public void Dispose()
    {
        Console.SetOut(_console);
        _printed.Dispose();
        Environment.CurrentDirectory = _previous;
        _folder.Dispose();
    }

    [Fact]
    public void The_first_program_overcomes_its_wrong_labels()
    {
        (int exitCode, string output, string error) = Sample.Run("FirstProgram", "", _folder.Path);

        Assert.True(exitCode == 0, error);
        Assert.Matches(@"Accuracy: (9[5-9]|100)", output);
    }

    [Fact]
    public async Task The_tutorials_model_is_served_from_a_pool()
    {
        File.Copy(Customers, "customers.csv");
        Assert.Contains("Leaves: True", Sample.Run("Tutorial", "", _folder.Path).Output);
        string[] args = ["--urls", "http://127.0.0.1:0", "--Logging:LogLevel:Default", nameof(LogLevel.None)];

        var builder = WebApplication.CreateBuilder(args);
        builder.Services.AddPredictionEnginePool<Customer, Churn>().FromFile("churn.zip", watchForChanges: true);

        var app = builder.Build();
        app.MapPost("/churn", (PredictionEnginePool<Customer, Churn> pool, Customer customer) => pool.Predict(customer));

        await using (app)
        {
            await app.StartAsync();
            using var client = new HttpClient(new SocketsHttpHandler { UseProxy = false }) { BaseAddress = new Uri(app.Urls.Single()) };
            async Task<bool> Leaves(string plan, int months) =>
                (await (await client.PostAsJsonAsync("/churn", new { plan, months, monthlyBill = 95, supportCalls = 2 })).Content
                    .ReadFromJsonAsync<Churn>()).PredictedLabel;
            bool[] answers = await Task.WhenAll(Leaves("monthly", 3), Leaves("two-year", 60));
            Assert.Equal([true, false], answers);
        }
    }

    [Fact]
    public void Text()
    {
        var ml = new MLContext(1);
        IDataView messages = ml.Data.LoadFromEnumerable(
            Enumerable.Range(0, 40).Select(i => new { Text = i % 2 == 0 ? $"win a prize {i}" : $"lunch at {i}", Label = i % 2 == 0 }));

        var model = ml.Transforms.Text.FeaturizeText("Features", "Text")
            .Append(ml.BinaryClassification.Trainers.Snvrg())
            .Fit(messages);

        Assert.Equal([true, false], model.Transform(ml.Data.LoadFromEnumerable([new { Text = "a prize" }, new { Text = "lunch" }]))
            .GetColumn<bool>("PredictedLabel"));
    }

    [Fact]
    public void Several_classes_and_numbers()
    {
        var ml = new MLContext(1);
        IDataView train =
            ml.Data.LoadFromEnumerable(Enumerable.Range(0, 60).Select(i => new { X = (float)i, Species = $"s{i / 20}", Price = 3f * i }));
        train = ml.Transforms.Concatenate("Features", "X").Fit(train).Transform(train);

        var classifier = ml.Transforms.Conversion.MapValueToKey("Label", "Species")
            .Append(ml.MulticlassClassification.Trainers.Snvrg())
            .Append(ml.Transforms.Conversion.MapKeyToValue("PredictedLabel"))
            .Fit(train);

        var regressor = ml.Regression.Trainers.Snvrg(labelColumnName: "Price").Fit(train);

        Assert.Equal("s1", classifier.Transform(train).GetColumn<string>("PredictedLabel").ElementAt(30));
        Assert.Equal(150, regressor.Transform(train).GetColumn<float>("Score").ElementAt(50), 1f);
    }

    [Fact]
    public void Rare_classes()
    {
        var ml = new MLContext(1);
        IDataView train = Train(ml);

        var options = new SnvrgBinaryTrainer.Options { BalanceClasses = true };
        var model = ml.BinaryClassification.Trainers.Snvrg(options).Fit(train);

        // Or keep the true probabilities, and move only the point at which the answer is yes.
        var plain = ml.BinaryClassification.Trainers.Snvrg().Fit(train);
        bool[] flagged = [.. plain.Transform(train).GetColumn<float>("Probability").Select(probability => probability > 0.1)];

        double Recall(ITransformer trained) => ml.BinaryClassification.Evaluate(trained.Transform(train)).PositiveRecall;
        Assert.True(Recall(model) > Recall(plain));
        Assert.True(flagged.Count(flag => flag) > plain.Transform(train).GetColumn<bool>("PredictedLabel").Count(flag => flag));
    }

    [Fact]
    public void Wrong_labels()
    {
        var ml = new MLContext(1);
        IDataView train = ml.Data.LoadFromEnumerable(
            Enumerable.Range(0, 400).Select(i => new { X = i / 400f, Label = i >= 200 != (i % 25 == 12) }));
        train = ml.Transforms.Concatenate("Features", "X").Fit(train).Transform(train);

        TrainingReport? report = null;
        ml.BinaryClassification.Trainers.Snvrg(new SnvrgBinaryTrainer.Options { OnCompleted = done => report = done }).Fit(train);

        Console.WriteLine($"Wrong labels: about {report!.LabelNoise:P0}");
        foreach (long row in report.SuspectRows.Take(20))
            Console.WriteLine($"Row {row} is on line {row + 2} of a file with a header");

        Assert.Equal(Enumerable.Range(0, 16).Select(k => (25L * k) + 12), report.SuspectRows.Order());
    }

    [Fact]
    public void Counts_with_an_exposure()
    {
        var ml = new MLContext(1);
        IDataView policies = ml.Data.LoadFromEnumerable(
            Enumerable.Range(1, 400).Select(i => new { Age = i % 2f, Years = 1f * i, Claims = (1 + (i % 2f)) * i }));

        var model = ml.Transforms.Concatenate("Features", "Age")
            .Append(ml.Regression.Trainers.SnvrgPoisson(labelColumnName: "Claims", exposureColumnName: "Years"))
            .Fit(policies);

        Assert.Equal([2, 1], model.Transform(policies).GetColumn<float>("Score").Take(2), (rate, ours) => Math.Abs(rate - ours) < 0.01);
    }

    [Fact]
    public void An_interval()
    {
        var (ml, random) = (new MLContext(1), new Random(1));
        IDataView Draw() => ml.Data.LoadFromEnumerable([.. Enumerable.Range(0, 3000).Select(_ => random.NextSingle())
            .Select(x => new { X = x, Label = x * random.NextSingle() })]) is var drawn
            ? ml.Transforms.Concatenate("Features", "X").Fit(drawn).Transform(drawn)
            : null;
        IDataView data = Draw(), newRows = Draw();

        var split = ml.Data.TrainTestSplit(data, testFraction: 0.2);
        ITransformer Fit(float level) =>
            ml.Regression.Trainers.Snvrg(new SnvrgRegressionTrainer.Options { Loss = RegressionLoss.Quantile, Quantile = level })
                .Fit(split.TrainSet);
        ITransformer low = Fit(0.05f), high = Fit(0.95f);
        IEnumerable<(float Low, float High)> Bounds(IDataView rows) =>
            low.Transform(rows).GetColumn<float>("Score")
                .Zip(high.Transform(rows).GetColumn<float>("Score"), (a, b) => (Math.Min(a, b), Math.Max(a, b)));

        // Widen the bounds until they hold 90% of the labels that the models did not see.
        float[] misses =
            [.. Bounds(split.TestSet).Zip(split.TestSet.GetColumn<float>("Label"), (row, y) => Math.Max(row.Low - y, y - row.High))];
        float margin = Math.Max(0, misses.Order().ElementAt((int)(0.9 * misses.Length)));
        var intervals = Bounds(newRows).Select(row => (Low: row.Low - margin, High: row.High + margin));

        Assert.Equal(
            0.9, intervals.Zip(newRows.GetColumn<float>("Label"), (row, y) => row.Low <= y && y <= row.High ? 1.0 : 0).Average(), 0.03);
    }

    [Fact]
    public void Warnings_and_progress()
    {
        var ml = new MLContext(1);
        IDataView train =
            ml.Data.LoadFromEnumerable(Enumerable.Range(0, 50).Select(i => new { X = i == 3 ? float.NaN : i, Label = i % 3 == 0 }));
        train = ml.Transforms.Concatenate("Features", "X").Fit(train).Transform(train);
        CancellationToken cancellation = default;

        var watched = new SnvrgBinaryTrainer.Options
        {
            PrintWarnings = false,
            TimeLimitInSeconds = 60,
            CancellationToken = cancellation,
            Progress = new Progress<EpochReport>(epoch => Console.WriteLine($"{epoch.Completion:P0} done")),
            OnCompleted = report =>
            {
                Console.WriteLine($"{report.StopReason} after {report.Passes:F0} passes. Loss: {report.Loss}");
                foreach (string warning in report.Warnings)
                    Console.WriteLine($"Warning: {warning}");
            },
        };
        var model = ml.BinaryClassification.Trainers.Snvrg(watched).Fit(train);

        lock (Console.Out)
            Assert.Matches("Warning: .*NaN", _printed.ToString());
        Assert.Single(model.Model.SubModel.Weights);
    }

    [Fact]
    public void Weights()
    {
        var ml = new MLContext(1);
        IDataView train = Train(ml);

        var model = ml.BinaryClassification.Trainers.Snvrg(loss: BinaryLoss.Logistic).Fit(train);

        VBuffer<ReadOnlyMemory<char>> names = default;
        train.Schema["Features"].GetSlotNames(ref names);
        foreach (var (name, weight) in names.DenseValues().Zip(model.Model.SubModel.Weights))
            Console.WriteLine($"{name}: one more multiplies the odds by {Math.Exp(weight):F2}");

        // The table was made with log-odds of 0.8 for a call, which multiplies the odds by 2.2.
        Assert.Matches(@"SupportCalls: one more multiplies the odds by 2[.,][0-4]", _printed.ToString());
    }

    [Fact]
    public void Onnx()
    {
        var ml = new MLContext(1);
        IDataView data = Load(ml);
        var model = Features(ml).Append(ml.BinaryClassification.Trainers.Snvrg("Churned")).Fit(data);

        using (FileStream file = File.Create("churn.onnx"))
            ml.Model.ConvertToOnnx(model, data, file, "Probability");

        using var session = new InferenceSession("churn.onnx");
        NamedOnnxValue Cell<T>(string column, T value) =>
            NamedOnnxValue.CreateFromTensor(column, new DenseTensor<T>(new[] { value }, [1, 1]));
        using var results = session.Run([Cell("Plan", "monthly"), Cell("Months", 30f), Cell("MonthlyBill", 60f), Cell("SupportCalls", 1f)]);
        float probability = results.Single(result => result.Name == "Probability.output").AsEnumerable<float>().Single();

        using var engine = ml.Model.CreatePredictionEngine<Customer, Churn>(model);
        Assert.Equal(
            engine.Predict(new Customer { Plan = "monthly", Months = 30, MonthlyBill = 60, SupportCalls = 1 }).Probability,
            probability,
            1e-5);
    }

    private static IDataView Load(MLContext ml) =>
        ml.Data.LoadFromTextFile<Customer>(
            Customers, new TextLoader.Options { Separators = [','], HasHeader = true, MissingRealsAsNaNs = true });

    private static EstimatorChain<ColumnConcatenatingTransformer> Features(MLContext ml) =>
        ml.Transforms.Categorical.OneHotEncoding("PlanFeatures", "Plan")
        .Append(ml.Transforms.ReplaceMissingValues("MonthlyBill", replacementMode: MissingValueReplacingEstimator.ReplacementMode.Mean))
        .Append(ml.Transforms.Concatenate("Features", "PlanFeatures", "Months", "MonthlyBill", "SupportCalls"));

    private static IDataView Train(MLContext ml) =>
        Features(ml).Append(ml.Transforms.CopyColumns("Label", "Churned")).Fit(Load(ml)).Transform(Load(ml));

    private sealed class Customer
    {
        [LoadColumn(1)] public string Plan { get; set; } = "";
        [LoadColumn(2)] public float Months { get; set; }
        [LoadColumn(3)] public float MonthlyBill { get; set; }
        [LoadColumn(4)] public float SupportCalls { get; set; }
        [LoadColumn(5)] public bool Churned { get; set; }
    }

    private sealed class Churn
    {
        public bool PredictedLabel { get; set; }
        public float Probability { get; set; }
    }
}
