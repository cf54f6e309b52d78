namespace Microsoft.ML.Snvrg.Benchmarks.Defaults;

/// <summary>The defaults on tables of every kind, and on inputs that should make no difference to them.</summary>
internal static class UnseenTables
{
    /// <summary>This share of a constant's loss is added to both sides of a ratio, which then stays tame near zero.</summary>
    private const double Cushion = 0.05;

    private const double Poor = 1.15;
    private const int SmallTables = 10;
    private const int Copies = 3;
    private const int GenerousPasses = 1000;
    private const double WildShare = 0.02;
    private const float WildFactor = 100;

    public static void RunBroad(string[] arguments)
    {
        var references = PublicTable.References("broad");
        Compare("broad", arguments, (table, loss) =>
        {
            string[] line = references[table.Name].Single();
            double cushion = Cushion * PublicTable.Number(line[1]);
            return (loss + cushion) / (PublicTable.Number(line[2]) + cushion);
        });
    }

    public static void RunAwkward(string[] arguments)
    {
        var references = PublicTable.References("awkward");
        Compare("awkward", arguments, (table, loss) =>
            references[table.Name].FirstOrDefault() is { } line ? loss / PublicTable.Number(line[table.IsRegression ? 2 : 3]) : double.NaN);
    }

    public static void RunInvariance(string[] arguments)
    {
        var plain = new Treatment(IsNetwork: arguments.Contains("network"));
        List<(string Name, Treatment Treatment)> changes =
        [
            ("Weights of 3", plain with { ChangeRows = rows => rows.WithWeights([.. rows.Labels.Select(_ => (float)Copies)]) }),
            ("Rows three times", plain with { ChangeRows = Repeated }),
            ("1,000 passes", plain with { ChangeOptions = options => options.MaximumNumberOfPasses = GenerousPasses }),
        ];
        if (plain.IsNetwork)
            changes.Add(
                ("AdamW, named", plain with { ChangeOptions = options => ((SnvrgNetworkOptions)options).StepRule = StepRule.AdamW }));

        Bench.Header(["Log-loss over the plain fit's", "Plain", .. changes.Select(change => change.Name), "Mean probability over share"]);
        foreach (var table in PublicTable.In("suite", ["binary", "multiclass"]).OrderBy(table => table.Data.Count).Take(SmallTables))
        {
            var usual = table.CrossValidate(plain);
            var ratios = changes.Select(change => $"{table.CrossValidate(change.Treatment).Loss / usual.Loss:F3}");
            Bench.Row([table.Name, $"{usual.Loss:F4}", .. ratios, $"{usual.WorstShare:F3}"]);
        }
    }

    private static Dataset Repeated(Dataset rows)
    {
        static T[] Repeat<T>(T[] values) => [.. Enumerable.Repeat(values, Copies).SelectMany(all => all)];
        return new Dataset(Repeat(rows.Rows), Repeat(rows.Labels), rows.Width);
    }

    private static Dataset WithWildLabels(Dataset rows)
    {
        var (random, wild) = (new Random(5), WildFactor * rows.Labels.Max(Math.Abs));
        return rows.WithLabels([.. rows.Labels.Select(label => random.NextDouble() < WildShare ? wild : label)]);
    }

    private static void Compare(string folder, string[] arguments, Func<PublicTable, double, double> ratioOf)
    {
        var treatment = new Treatment(IsNetwork: arguments.Contains("network"));
        treatment = arguments.Contains("wild") ? treatment with { ChangeRows = WithWildLabels } : treatment;
        var results = new List<(double Ratio, Outcome Outcome)>();
        Bench.Header("Table", "Rows × columns", "Log-loss or RMSE", "Own estimate", "Ratio", "Mean probability over share", "ms");
        foreach (var table in PublicTable.In(folder, [.. arguments.Except(["network", "wild"])]))
        {
            var outcome = table.CrossValidate(treatment);
            results.Add((ratioOf(table, outcome.Loss), outcome));
            Bench.Row(
                table.Name,
                $"{table.Data.Count:N0} × {table.Data.Width}",
                $"{outcome.Loss:G4}",
                $"{outcome.Estimate:G4}",
                $"{results[^1].Ratio:F3}",
                $"{outcome.WorstShare:F3}",
                Bench.Milliseconds(outcome.Seconds));
        }

        double[] ratios = [.. results.Select(result => result.Ratio).Where(double.IsFinite)];
        double[] shares = [.. results.Select(result => result.Outcome.WorstShare)];
        Console.WriteLine(
            $"\nGeometric mean {Math.Exp(ratios.Average(Math.Log)):F4}; {ratios.Count(ratio => ratio > Poor)} over {Poor}; "
            + $"worst {ratios.Max():F3}; mean probability over share {shares.Min():F3} to {shares.Max():F3}; "
            + $"{results.Sum(result => result.Outcome.Seconds):F2} s");
    }
}
