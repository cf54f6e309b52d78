using System.CommandLine;
using Microsoft.ML;
using Microsoft.ML.Snvrg;
using Microsoft.ML.Snvrg.Shell;
using Samples.Datasets;
using Samples.Sweep;

var trialsOption = new Option<int>("--trials")
{
    Description = "The settings to try. The first is the defaults.",
    DefaultValueFactory = _ => 30,
}.AtLeast(1);
var foldsOption = new Option<int>("--folds")
{
    Description = "The folds of the cross-validation.",
    DefaultValueFactory = _ => 5,
}.AtLeast(2);
Option<int> seedOption = CommandLine.Seed();
Option<string> outOption = CommandLine.OutputFolder();
var command = new RootCommand("Searches loss, penalty, strength and schedule on Spambase by cross-validation, and prints a leaderboard.")
{
    trialsOption, foldsOption, seedOption, outOption,
};

return command.Run(args, (parsed, cancellation) =>
{
    (int trials, int folds, int seed) = (parsed.GetValue(trialsOption), parsed.GetValue(foldsOption), parsed.GetValue(seedOption));
    var ml = new MLContext(seed);
    (Dataset train, Dataset test) = NumericCsv.Read(Path.Combine(AppContext.BaseDirectory, "data", "spambase.csv.gz")).Split(0.7, seed);
    if (folds > train.Count / 50)
        throw new ArgumentException($"--folds must be at most {train.Count / 50}, so that each fold has both classes.");

    var random = new Random(seed);
    var search = new Search(ml, train.ToBinary(ml), folds);
    IReadOnlyList<Trial> board = ProgressBar.Run("Sweep", update =>
    {
        for (int number = 1; number <= trials; number++)
        {
            SnvrgBinaryTrainer.Options options = number == 1 ? new() : Candidate.Draw(random, train.Count);
            options.CancellationToken = cancellation;
            search.Try(options);
            update((double)number / trials, $"trial {number}, best error {100 * search.Leaderboard[0].Errors.Average():F2}%");
        }

        return search.Leaderboard;
    });

    Console.WriteLine(
        $"{trials - board.Count} of {trials} trials fell behind and were stopped early. The others, by {folds}-fold cross-validation:\n");
    ResultTable.Print(["Trial", "Error", "Loss", "Penalty", "Strength", "Schedule"], board.Select(Describe));

    // The winner's error above flatters it, since that is what it was chosen for. The test rows took no part.
    var (winner, report) = Training.Watch(
        "Winner", board[0].Options, options => ml.BinaryClassification.Trainers.Snvrg(options).Fit(train.ToBinary(ml)));
    ITransformer untuned = ml.BinaryClassification.Trainers.Snvrg().Fit(train.ToBinary(ml));
    double TestError(ITransformer model) => 100 * (1 - ml.BinaryClassification.Evaluate(model.Transform(test.ToBinary(ml))).Accuracy);
    Console.WriteLine($"Test error: {TestError(winner):F2}% for trial {board[0].Number}, {TestError(untuned):F2}% for the defaults.");
    Training.SaveCurve(report, $"Trial {board[0].Number} on Spambase", parsed.GetRequiredValue(outOption));
});

static string[] Describe(Trial trial) =>
[
    $"{trial.Number}",
    $"{100 * trial.Errors.Average():F2}%",
    $"{trial.Options.Loss}",
    $"{trial.Options.Penalty}",
    trial.Options.Penalty == Penalty.None ? "" : trial.Options.PenaltyStrength is float strength ? $"{strength:0.0e0}" : "automatic",
    trial.Options.Schedule?.ToString() ?? "automatic",
];
