using System.CommandLine;
using Microsoft.ML;
using Microsoft.ML.Snvrg.Shell;
using Samples.Datasets;
using ScottPlot;

double[] percentages = [0, 5, 10, 15, 20, 25, 30];

var splitsOption = new Option<int>("--splits")
{
    Description = "The random splits to average over.",
    DefaultValueFactory = _ => 20,
}.AtLeast(1);
Option<int> seedOption = CommandLine.Seed();
Option<string> outOption = CommandLine.OutputFolder();
var command = new RootCommand("Plots the test error on Spambase as more of the training labels are flipped.")
{
    splitsOption,
    seedOption,
    outOption,
};

return command.Run(args, (parsed, cancellation) =>
{
    Dataset spambase = NumericCsv.Read(Path.Combine(AppContext.BaseDirectory, "data", "spambase.csv.gz"));
    (string Name, Func<MLContext, IEstimator<ITransformer>> Create)[] trainers =
    [
        ("SNVRG, defaults", ml => ml.BinaryClassification.Trainers.Snvrg()),
        ("L-BFGS, normalised", ml => ml.Transforms.NormalizeMeanVariance("Features", fixZero: false)
            .Append(ml.BinaryClassification.Trainers.LbfgsLogisticRegression())),
    ];

    double Error(Func<MLContext, IEstimator<ITransformer>> create, double percentage, int seed)
    {
        cancellation.ThrowIfCancellationRequested();
        var ml = new MLContext(seed);
        (Dataset train, Dataset test) = spambase.Split(0.7, seed);
        ITransformer model = create(ml).Fit(train.FlipLabels(percentage / 100, seed).ToBinary(ml));
        return 100 * (1 - ml.BinaryClassification.Evaluate(model.Transform(test.ToBinary(ml))).Accuracy);
    }

    int[] seeds = [.. Enumerable.Range(parsed.GetValue(seedOption), parsed.GetValue(splitsOption))];
    double[][] errors = [.. trainers.Select(
        trainer => Array.ConvertAll(percentages, percentage => seeds.Average(seed => Error(trainer.Create, percentage, seed))))];
    ResultTable.Print(
        ["Labels flipped", .. percentages.Select(percentage => $"{percentage}%")],
        trainers.Zip(errors, (trainer, row) => row.Select(error => $"{error:F1}%").Prepend(trainer.Name).ToArray()));

    using Plot plot = Plots.Create("Spambase with wrong labels", "Training labels flipped, %", "Test error, %");
    foreach ((int index, double[] row) in errors.Index())
    {
        var line = plot.Add.Scatter(percentages, row, Plots.Palette[index]);
        line.LegendText = trainers[index].Name;
        line.LineWidth = 2;
        line.MarkerSize = 7;
    }

    plot.Axes.SetLimitsY(0, 1.1 * errors.Max(row => row.Max()));
    plot.Legend.Alignment = Alignment.LowerRight;
    string path = Path.Combine(Directory.CreateDirectory(parsed.GetRequiredValue(outOption)).FullName, "wrong-labels.png");
    plot.SavePng(path, 720, 400);
    Console.WriteLine($"Plot: {path}");
});
