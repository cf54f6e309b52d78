using System.IO.Compression;
using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Benchmarks.Defaults;

/// <summary>Models of rates. A table's weights are its exposures, and row i is in fold i mod 3.</summary>
internal static class Counts
{
    private const int Folds = 3;
    private const float CostPower = 1.5f;

    public static void Run(string[] filters)
    {
        bool Wanted(string name) => filters.Length == 0 || filters.Any(name.Contains);
        (string Name, Dataset Data)[] tables =
        [
            ("motorcycle-claims", Motorcycles(labelColumn: 7)),
            .. PublicTable.In("suite", ["affairs", "doctorvisits", "nmes1988", "recreationdemand"]).Select(table =>
                (table.Name.Split('-')[1], table.Data)),
        ];
        Bench.Header("Poisson", "Deviance", "Over L-BFGS's", "ms", "Speed over L-BFGS's", "Predicted over actual total");
        var speeds = new List<double>();
        foreach (var (name, data) in tables.Where(table => Wanted(table.Name)))
        {
            var view = Bench.Cached(View(data));
            IEstimator<ITransformer> Ours(MLContext ml) => ml.Regression.Trainers.SnvrgPoisson("Total", exposureColumnName: "Weight");
            IEstimator<ITransformer> Stock(MLContext ml) => ml.Transforms.NormalizeMinMax("Features").Append(
                ml.Regression.Trainers.LbfgsPoissonRegression(
                    options: new() { ExampleWeightColumnName = "Weight", NumberOfThreads = Bench.Threads }));
            double Seconds(Func<MLContext, IEstimator<ITransformer>> trainer) => Bench.Warm(() => { trainer(new MLContext(0)).Fit(view); });

            double deviance = Deviance(data, Ours, power: 1), seconds = Seconds(Ours);
            speeds.Add(Seconds(Stock) / seconds);
            var rates = Ours(new MLContext(0)).Fit(view).Transform(view).GetColumn<float>("Score");
            double total = rates.Select((rate, row) => (double)rate * Exposure(data, row)).Sum() / data.Labels.Sum();
            string ratio = $"{deviance / Deviance(data, Stock, power: 1):F3}";
            Bench.Row(name, $"{deviance:G4}", ratio, Bench.Milliseconds(seconds), $"{speeds[^1]:F1}×", $"{total:F4}");
        }

        if (speeds.Count > 0)
            Bench.Row("Geometric mean", "", "", "", $"{Math.Exp(speeds.Average(Math.Log)):F1}×", "");
        if (Wanted("cost"))
            CompareCosts(Motorcycles(labelColumn: 8));
    }

    private static void CompareCosts(Dataset costs)
    {
        // The deviance is then free of the currency.
        float mean = costs.Labels.Sum() / costs.Weights.Sum();
        costs = costs.WithLabels([.. costs.Labels.Select(cost => cost / mean)]);
        double line = Deviance(
            costs, ml => ml.Regression.Trainers.SnvrgPoisson("Total", exposureColumnName: "Weight", tweediePower: CostPower), CostPower);
        var options = new SnvrgNetworkRegressionTrainer.Options
        {
            LabelColumnName = "Total",
            ExposureColumnName = "Weight",
            TweediePower = CostPower,
        };
        double network = Deviance(costs, ml => ml.Regression.Trainers.SnvrgNetwork(options), CostPower);
        double Trees(int leaf) =>
            Deviance(
                costs,
                ml => ml.Regression.Trainers.FastTreeTweedie(exampleWeightColumnName: "Weight", minimumExampleCountPerLeaf: leaf),
                CostPower);
        Bench.Header("Claim cost a year, at a power of 1.5", "Line", "Network", "`FastTreeTweedie`", "With its best leaf size");
        Bench.Row(
            "Deviance", $"{line:G4}", $"{network:G4}", $"{Trees(leaf: 10):G4}", $"{((int[])[300, 1000, 3000, 10_000]).Min(Trees):G4}");
    }

    /// <summary>The policies that ran at all, with their ages as numbers and their sex, zone, class and bonus one-hot.</summary>
    private static Dataset Motorcycles(int labelColumn)
    {
        using var file = File.OpenRead(Path.Combine(Bench.Data.Folder, "tables", "motorcycle-claims.csv.gz"));
        using var text = new StreamReader(new GZipStream(file, CompressionMode.Decompress));
        string[][] rows = [.. text.ReadToEnd().Split('\n', StringSplitOptions.RemoveEmptyEntries).Skip(1).Select(line => line.Split(','))];
        var levels = ((int[])[1, 2, 3, 5]).SelectMany(j => rows.Select(row => (Column: j, Level: row[j])).Distinct()).ToArray();
        float[] Column(int j) => [.. rows.Select(row => (float)PublicTable.Number(row[j]))];
        float[] ages = Column(0), years = Column(4);
        var features = rows.Select((row, i) => (float[])[ages[i], years[i], .. levels.Select(one => row[one.Column] == one.Level ? 1 : 0)]);
        var all = new Dataset(
            [.. features.Select(row => new VBuffer<float>(row.Length, row))], Column(labelColumn), 2 + levels.Length, Column(6));
        return all.Where(row => all.Weights[row] > 0);
    }

    private static float Exposure(Dataset data, int row) => data.Weights?[row] ?? 1;

    /// <summary>The stock trainers have no exposure, so they get the rate as their label and the exposure as its weight.</summary>
    private static IDataView View(Dataset data)
    {
        var schema = SchemaDefinition.Create(typeof(Policy));
        schema["Features"].ColumnType = new VectorDataViewType(NumberDataViewType.Single, data.Width);
        return new MLContext().Data.LoadFromEnumerable(
            [.. data.Labels.Select((total, row) => new Policy(total / Exposure(data, row), total, Exposure(data, row), data.Rows[row]))],
            schema);
    }

    /// <summary>Out of fold, for each unit of exposure.</summary>
    private static double Deviance(Dataset data, Func<MLContext, IEstimator<ITransformer>> trainer, double power)
    {
        double Unit(double y, double mean) => 2 * (power == 1
            ? (y > 0 ? y * Math.Log(y / mean) : 0) - y + mean
            : (Math.Pow(y, 2 - power) / (1 - power) / (2 - power)) - (y * Math.Pow(mean, 1 - power) / (1 - power))
                + (Math.Pow(mean, 2 - power) / (2 - power)));
        return Enumerable.Range(0, Folds).Sum(fold =>
        {
            var test = data.Where(row => row % Folds == fold);
            var model = trainer(new MLContext(fold)).Fit(View(data.Where(row => row % Folds != fold)));
            var rates = model.Transform(View(test)).GetColumn<float>("Score");
            return rates.Select((rate, row) =>
                Exposure(test, row) * Unit(test.Labels[row] / Exposure(test, row), Math.Max(float.Epsilon, rate))).Sum();
        }) / (data.Weights?.Sum() ?? data.Count);
    }

    private sealed record Policy(float Label, float Total, float Weight, VBuffer<float> Features);
}
