using System.Globalization;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Benchmarks.Linear;

namespace Microsoft.ML.Snvrg.Benchmarks.Defaults;

/// <summary>How a table is fitted: by a line or a network, with what changed in the options and in the training rows.</summary>
internal sealed record Treatment(bool IsNetwork)
{
    public Action<SnvrgOptions> ChangeOptions { get; init; } = _ => { };

    public Func<Dataset, Dataset> ChangeRows { get; init; } = rows => rows;

    public int Seed { get; init; }
}

/// <summary>What three folds showed.</summary>
/// <param name="Loss">The out-of-fold log-loss or RMSE.</param>
/// <param name="Estimate">The same as the runs' own reports gave it.</param>
/// <param name="WorstShare">Each class's mean probability on the training rows over its share, for the class furthest from 1.</param>
/// <param name="Seconds">The time of the three fits.</param>
internal sealed record Outcome(double Loss, double Estimate, double WorstShare, double Seconds);

/// <summary>A table whose name begins with its task. Row i is in fold i mod 3.</summary>
internal sealed record PublicTable(string Name, Dataset Data)
{
    private const int Folds = 3;

    public bool IsRegression => Name.StartsWith("regression", StringComparison.Ordinal);

    public static IEnumerable<PublicTable> In(string folder, IReadOnlyCollection<string> filters) =>
        Directory.GetFiles(Path.Combine(Bench.Data.Folder, folder), "*.csv.gz").Order()
            .Select(file => (Name: Path.GetFileName(file)[..^".csv.gz".Length], File: file))
            .Where(table => filters.Count == 0 || filters.Any(table.Name.Contains))
            .Select(table => new PublicTable(table.Name, NumericCsv.Read(table.File)));

    /// <summary>The lines of a folder's reference.csv, by table.</summary>
    public static ILookup<string, string[]> References(string folder) =>
        File.ReadLines(Path.Combine(Bench.Data.Folder, folder, "reference.csv")).Select(line => line.Split(',')).ToLookup(line => line[0]);

    public static double Number(string cell) => double.Parse(cell, CultureInfo.InvariantCulture);

    public Outcome CrossValidate(Treatment treatment)
    {
        Outcome[] folds = [.. Enumerable.Range(0, Folds).Select(fold => Run(treatment, fold))];
        double Root(double loss) => IsRegression ? Math.Sqrt(loss) : loss;
        return new Outcome(
            Root(folds.Sum(fold => fold.Loss) / Data.Count),
            Root(folds.Average(fold => fold.Estimate)),
            folds.Select(fold => fold.WorstShare).MaxBy(share => Math.Abs(share - 1)),
            folds.Sum(fold => fold.Seconds));
    }

    public static (IEstimator<ITransformer> Trainer, IDataView Rows) Prepare(MLContext ml, SnvrgOptions options, Dataset rows) =>
        options switch
        {
            SnvrgBinaryTrainer.Options given => (ml.BinaryClassification.Trainers.Snvrg(given), rows.ToBinary(ml)),
            SnvrgMulticlassTrainer.Options given => (ml.MulticlassClassification.Trainers.Snvrg(given), rows.ToMulticlass(ml)),
            SnvrgRegressionTrainer.Options given => (ml.Regression.Trainers.Snvrg(given), rows.ToRegression(ml)),
            SnvrgNetworkBinaryTrainer.Options given => (ml.BinaryClassification.Trainers.SnvrgNetwork(given), rows.ToBinary(ml)),
            SnvrgNetworkTrainer.Options given => (ml.MulticlassClassification.Trainers.SnvrgNetwork(given), rows.ToMulticlass(ml)),
            _ => (ml.Regression.Trainers.SnvrgNetwork((SnvrgNetworkRegressionTrainer.Options)options), rows.ToRegression(ml)),
        };

    public SnvrgOptions NewOptions(bool isNetwork) => (isNetwork, IsRegression ? 0 : Data.Classes.Count) switch
    {
        (false, 0) => new SnvrgRegressionTrainer.Options(),
        (false, 2) => new SnvrgBinaryTrainer.Options(),
        (false, _) => new SnvrgMulticlassTrainer.Options(),
        (true, 0) => new SnvrgNetworkRegressionTrainer.Options(),
        (true, 2) => new SnvrgNetworkBinaryTrainer.Options(),
        (true, _) => new SnvrgNetworkTrainer.Options(),
    };

    /// <summary>One fold, with the sum of its test rows' losses.</summary>
    private Outcome Run(Treatment treatment, int fold)
    {
        var ml = new MLContext((treatment.Seed * Folds) + fold);
        Dataset train = treatment.ChangeRows(Data.Where(row => row % Folds != fold)), test = Data.Where(row => row % Folds == fold);
        TrainingReport report = null;
        var options = NewOptions(treatment.IsNetwork);
        (options.NumberOfThreads, options.PrintWarnings, options.OnCompleted) = (1, false, made => report = made);
        options.ExampleWeightColumnName = train.Weights is null ? null : "Weight";
        treatment.ChangeOptions(options);

        var (trainer, rows) = Prepare(ml, options, train);
        var model = trainer.Fit(rows);
        var scored = model.Transform(Prepare(ml, options, test).Rows);
        double estimate = report.LeftOutLoss ?? double.NaN, seconds = report.Elapsed.TotalSeconds;
        if (IsRegression)
        {
            double squares = scored.GetColumn<float>("Score").Zip(test.Labels, (score, label) => Math.Pow(score - label, 2)).Sum();
            return new Outcome(squares, 2 * estimate, WorstShare: 1, seconds);
        }

        double logLoss = Quality.Of(Quality.Probabilities(scored), ClassesOf(test)).LogLoss;
        double[][] fitted = Quality.Probabilities(model.Transform(rows));
        var shares = ClassesOf(train).CountBy(label => label).Select(one => fitted.Sum(row => row[one.Key]) / one.Value);
        return new Outcome(logLoss * test.Count, estimate, shares.MaxBy(share => Math.Abs(share - 1)), seconds);
    }

    private int[] ClassesOf(Dataset rows) => [.. rows.Labels.Select(label => Data.Classes.Count(other => other < label))];
}
