using Microsoft.ML.Snvrg.Benchmarks.Linear;

namespace Microsoft.ML.Snvrg.Benchmarks.Defaults;

/// <summary>The defaults under mistakes such as people make, and under even flips. Test labels are never changed.</summary>
internal static class WrongLabels
{
    private const double UnevenRate = 0.3;
    private const double EvenRate = 0.2;
    private const int Folds = 3;
    private const int MinRowsToList = 500;

    private delegate (Dataset Train, Dataset Test) Split(int seed);

    public static void Run(string[] arguments)
    {
        var mnist = new Lazy<ImageSet>(Bench.Data.Mnist);
        var fashion = new Lazy<ImageSet>(Bench.FashionMnist);
        Split Table(string path) => seed => NumericCsv.Read(path).Split(0.7, seed);
        Split Curved(string name) => Table(Path.Combine(Bench.Data.Folder, "curved", $"{name}.csv.gz"));
        (string Name, Split Split, Network Network)[] cases =
        [
            ("optdigits", Curved("multiclass-optdigits"), null),
            ("MNIST, 10,000 rows", _ => (mnist.Value.Train.Take(10_000), mnist.Value.Test), null),
            ("news20", TextData.News20, null),
            ("Spambase", Table(Path.Combine(AppContext.BaseDirectory, "spambase.csv.gz")), null),
            ("adult", Curved("binary-adult"), null),
            ("Network on optdigits", Curved("multiclass-optdigits"), Network.Table()),
            ("LeNet on Fashion-MNIST", _ => (fashion.Value.Train, fashion.Value.Test), Network.LeNet(1, 28, 28)),
        ];

        int[] seeds = arguments.Contains("quick") ? Bench.Seeds[..1] : Bench.Seeds;
        string[] filters = [.. arguments.Except(["quick"])];
        Bench.Header(
            "Wrong labels", "Mistakes", "Error, %", "Above clean", "With rows dropped", "Log-loss over clean", "`LabelNoise` / truth",
            "Listed that were changed", "Changed that were listed");
        foreach (var (name, split, network) in cases.Where(one => filters.Length == 0 || filters.Any(one.Name.StartsWith)))
        {
            var data = Array.ConvertAll(seeds, seed => split(seed));
            var clean = Quality.Mean([.. seeds.Select(seed => Fit(data[seed].Train, data[seed].Test, network, seed).Quality)]);
            foreach (bool isEven in (bool[])[false, true])
            {
                var runs = Array.ConvertAll(seeds, seed => Spoil(data[seed], network, seed, isEven, withPeer: seeds.Length > 1));
                var quality = Quality.Mean([.. runs.Select(run => run.Quality)]);
                Bench.Row(
                    name,
                    isEven ? "Even" : "Uneven",
                    $"{quality.Error:F2}",
                    $"{quality.Error - clean.Error:F2}",
                    runs[0].PeerError is null ? "Not run" : $"{runs.Average(run => run.PeerError):F2}",
                    $"{quality.LogLoss / clean.LogLoss:F2}×",
                    $"{runs.Average(run => run.Noise):F3} / {runs.Average(run => run.Truth):F3}",
                    $"{100 * runs.Average(run => run.Precision):F0}%",
                    $"{100 * runs.Average(run => run.Recall):F0}%");
            }
        }
    }

    /// <summary>What is claimed of tables whose labels nobody changed.</summary>
    public static void RunClean(string[] arguments)
    {
        var network = arguments.Contains("network") ? Network.Table() : null;
        var tables = ((string[])["suite", "curved", "broad"]).SelectMany(folder => PublicTable.In(folder, ["binary", "multiclass"]))
            .Where(table => table.Data.Count >= MinRowsToList).ToArray();
        Bench.Header("Unchanged tables with suspects", "Rows", "`LabelNoise`", "Listed");
        foreach (var (name, data) in tables)
        {
            if (Fit(data, data, network, seed: 0).Report is { LabelNoise: > 0 } report)
                Bench.Row(name, $"{data.Count:N0}", $"{report.LabelNoise:F3}", $"{100.0 * report.SuspectRows.Count / data.Count:F1}%");
        }

        Console.WriteLine($"\n{tables.Length} tables were fitted.");
    }

    /// <summary>Of two classes, positives are labelled negative. Of more, each is labelled as the next.</summary>
    private static Dataset Confuse(Dataset data, int seed)
    {
        // Not the stream that split the rows.
        var (random, classes) = (new Random(seed + Bench.Seeds.Length), data.Classes.ToList());
        float Next(float label) => classes[classes.Count == 2 ? 0 : (classes.IndexOf(label) + 1) % classes.Count];
        return data.WithLabels([.. data.Labels.Select(label => random.NextDouble() < UnevenRate ? Next(label) : label)]);
    }

    private static Result Spoil((Dataset Train, Dataset Test) data, Network network, int seed, bool isEven, bool withPeer)
    {
        var train = isEven ? data.Train.FlipLabels(EvenRate, seed) : Confuse(data.Train, seed);
        var (quality, report, _) = Fit(train, data.Test, network, seed);
        bool IsChanged(long row) => train.Labels[row] != data.Train.Labels[row];
        double changed = Enumerable.Range(0, train.Count).Count(row => IsChanged(row)), found = report.SuspectRows.Count(IsChanged);
        double? peer = withPeer && network is null
            ? Fit(DropFlagged(train, seed), data.Test, network, seed, isPlain: true).Quality.Error
            : null;
        return new Result(quality, peer, report.LabelNoise.Value, changed / train.Count, found / report.SuspectRows.Count, found / changed);
    }

    /// <summary>
    /// Confident learning (Northcutt, Jiang and Chuang, 2021). A class's threshold is its own rows' mean out-of-fold probability, and a
    /// row is dropped if the likeliest class that reaches its threshold is not the row's label.
    /// </summary>
    private static Dataset DropFlagged(Dataset data, int seed)
    {
        double[][][] folds = [.. Enumerable.Range(0, Folds).Select(fold =>
            Fit(data.Where(row => row % Folds != fold), data.Where(row => row % Folds == fold), null, seed, isPlain: true).Probabilities)];
        double[] Of(int row) => folds[row % Folds][row / Folds];
        int[] labels = [.. data.Labels.Select(label => data.Classes.Count(other => other < label))];
        int[] classes = [.. Enumerable.Range(0, data.Classes.Count)];
        double[] thresholds = Array.ConvertAll(classes, c => labels.Index().Where(row => row.Item == c).Average(row => Of(row.Index)[c]));
        return data.Where(row =>
            classes.Where(c => Of(row)[c] >= thresholds[c]).DefaultIfEmpty(labels[row]).MaxBy(c => Of(row)[c]) == labels[row]);
    }

    private static (Quality Quality, TrainingReport Report, double[][] Probabilities) Fit(
        Dataset train, Dataset test, Network network, int seed, bool isPlain = false)
    {
        TrainingReport report = null;
        SnvrgOptions options = (train.Classes.Count, network) switch
        {
            (2, null) => new SnvrgBinaryTrainer.Options { Calibrate = false, Loss = isPlain ? BinaryLoss.Logistic : BinaryLoss.Auto },
            (_, null) =>
                new SnvrgMulticlassTrainer.Options { Calibrate = false, Loss = isPlain ? MulticlassLoss.Softmax : MulticlassLoss.Auto },
            (2, _) => new SnvrgNetworkBinaryTrainer.Options { Calibrate = false, Network = network },
            _ => new SnvrgNetworkTrainer.Options { Calibrate = false, Network = network },
        };
        (options.PrintWarnings, options.OnCompleted) = (false, isPlain ? null : done => report = done);
        var ml = new MLContext(seed);
        var (trainer, rows) = PublicTable.Prepare(ml, options, train);
        var scored = trainer.Fit(rows).Transform(PublicTable.Prepare(ml, options, test).Rows);
        return (Quality.Of(ml, scored), report, Quality.Probabilities(scored));
    }

    private sealed record Result(Quality Quality, double? PeerError, double Noise, double Truth, double Precision, double Recall);
}
