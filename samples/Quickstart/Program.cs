using System.CommandLine;
using Microsoft.ML;
using Microsoft.ML.Snvrg;
using Microsoft.ML.Snvrg.Shell;
using Samples.Datasets;

const int Splits = 20;

Option<int> seedOption = CommandLine.Seed();
Option<string> outOption = CommandLine.OutputFolder();
var command = new RootCommand("Trains SNVRG and ML.NET's L-BFGS on Spambase, with clean labels and with a fifth of them flipped.")
{
    seedOption,
    outOption,
};

return command.Run(args, (parsed, cancellation) =>
{
    Dataset spambase = NumericCsv.Read(Path.Combine(AppContext.BaseDirectory, "data", "spambase.csv.gz"));
    Console.WriteLine($"Spambase: {spambase.Count:N0} e-mails, {spambase.Width} features. Mean of {Splits} random splits, 70% to train.\n");

    Outcome[] CompareOnEachSplit(double flipped) =>
        [.. Enumerable.Range(0, Splits).Select(split => Compare(spambase, flipped, parsed.GetValue(seedOption) + split, cancellation))];
    Outcome[] clean = CompareOnEachSplit(flipped: 0);
    Outcome[] noisy = CompareOnEachSplit(flipped: 0.2);

    string[] Row(string name, Func<Outcome, double> error) =>
        [name, $"{100 * clean.Average(error):F1}%", $"{100 * noisy.Average(error):F1}%"];
    ResultTable.Print(
        ["Test error", "Clean labels", "20% of training labels flipped"],
        [
            Row("SNVRG, defaults", outcome => outcome.SnvrgError),
            Row("SNVRG, sigmoid loss and saturating penalty", outcome => outcome.SigmoidError),
            Row("L-BFGS, normalised", outcome => outcome.LbfgsError),
        ]);
    Console.WriteLine(
        $"Of the labels, the defaults took {100 * clean.Average(outcome => outcome.Report.LabelNoise):F1}% " +
        $"and {100 * noisy.Average(outcome => outcome.Report.LabelNoise):F1}% to be wrong.");
    Training.SaveCurve(noisy[0].Report, "SNVRG on Spambase, 20% of labels flipped", parsed.GetRequiredValue(outOption));
});

static Outcome Compare(Dataset data, double flipped, int seed, CancellationToken cancellation)
{
    var ml = new MLContext(seed);
    (Dataset trainRows, Dataset testRows) = data.Split(0.7, seed);
    IDataView train = trainRows.FlipLabels(flipped, seed).ToBinary(ml);
    IDataView test = testRows.ToBinary(ml);

    // SNVRG takes the features in their own units.
    (ITransformer snvrg, TrainingReport report) = Training.Watch(
        "SNVRG",
        new SnvrgBinaryTrainer.Options { CancellationToken = cancellation },
        options => ml.BinaryClassification.Trainers.Snvrg(options).Fit(train));

    // A loss and a penalty that are both nonconvex, by name.
    ITransformer sigmoid = ml.BinaryClassification.Trainers.Snvrg(loss: BinaryLoss.Sigmoid, penalty: Penalty.Saturating).Fit(train);

    ITransformer lbfgs = ml.Transforms.NormalizeMeanVariance("Features", fixZero: false)
        .Append(ml.BinaryClassification.Trainers.LbfgsLogisticRegression())
        .Fit(train);

    double Error(ITransformer model) => 1 - ml.BinaryClassification.Evaluate(model.Transform(test)).Accuracy;
    return new Outcome(Error(snvrg), Error(sigmoid), Error(lbfgs), report);
}

internal sealed record Outcome(double SnvrgError, double SigmoidError, double LbfgsError, TrainingReport Report);
