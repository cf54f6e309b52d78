using System.CommandLine;
using Microsoft.ML;
using Microsoft.ML.Snvrg;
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
var command = new RootCommand("Plots the test error on Spambase as more of the training labels are wrong, in two ways.")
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
        ("SNVRG", ml => ml.BinaryClassification.Trainers.Snvrg(new SnvrgBinaryTrainer.Options { Calibrate = false })),
        ("L-BFGS", ml => ml.Transforms.NormalizeMeanVariance("Features", fixZero: false)
            .Append(ml.BinaryClassification.Trainers.LbfgsLogisticRegression())),
    ];
    (string Name, Func<Dataset, double, int, Dataset> Spoil)[] mistakes =
    [
        ("any label flipped", (rows, share, seed) => rows.FlipLabels(share, seed)),
        ("spam missed", (rows, share, seed) => rows.WithLabels([.. rows.Labels.Zip(rows.FlipLabels(share, seed).Labels, Math.Min)])),
    ];
    var lines = mistakes.SelectMany(
        _ => trainers, (mistake, trainer) => (Name: $"{trainer.Name}, {mistake.Name}", trainer.Create, mistake.Spoil)).ToArray();

    double Error(int line, double percentage, int seed)
    {
        cancellation.ThrowIfCancellationRequested();
        var ml = new MLContext(seed);
        (Dataset train, Dataset test) = spambase.Split(0.7, seed);
        ITransformer model = lines[line].Create(ml).Fit(lines[line].Spoil(train, percentage / 100, ~seed).ToBinary(ml));
        return 100 * (1 - ml.BinaryClassification.Evaluate(model.Transform(test.ToBinary(ml))).Accuracy);
    }

    int[] seeds = [.. Enumerable.Range(parsed.GetValue(seedOption), parsed.GetValue(splitsOption))];
    double[][] errors = [.. lines.Select(
        (_, line) => Array.ConvertAll(percentages, percentage => seeds.Average(seed => Error(line, percentage, seed))))];
    ResultTable.Print(
        ["Labels changed", .. percentages.Select(percentage => $"{percentage}%")],
        lines.Zip(errors, (line, row) => row.Select(error => $"{error:F1}%").Prepend(line.Name).ToArray()));

    using Plot plot = Plots.Create("Spambase with wrong labels", "Chance that a training label is changed, %", "Test error, %");
    foreach ((int index, double[] row) in errors.Index())
    {
        var line = plot.Add.Scatter(percentages, row, Plots.Palette[index % trainers.Length]);
        line.LegendText = lines[index].Name;
        line.LinePattern = index < trainers.Length ? LinePattern.Solid : LinePattern.Dashed;
        line.LineWidth = 2;
        line.MarkerSize = 7;
    }

    plot.Axes.SetLimitsY(0, 1.1 * errors.Max(row => row.Max()));
    plot.Legend.Alignment = Alignment.LowerRight;
    plot.Legend.SymbolWidth = 60; // Wide enough to show the dashes.
    string path = Path.Combine(Directory.CreateDirectory(parsed.GetRequiredValue(outOption)).FullName, "wrong-labels.png");
    plot.SavePng(path, 720, 400);
    Console.WriteLine($"Plot: {path}");
});
