namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>Made-up loans, in the order of their dates. The log-odds of a default are linear in the columns.</summary>
internal static class Loans
{
    public const string Header = "Issued,Annual income,Debt ratio,Purpose,Status";

    public static void Write(string path, int rows, int seed, double bias = -3)
    {
        var random = new Random(seed);
        double Normal() => Math.Sqrt(-2 * Math.Log(1 - random.NextDouble())) * Math.Cos(2 * Math.PI * random.NextDouble());
        File.WriteAllLines(path, Enumerable.Range(0, rows).Select(row =>
        {
            (double income, double debt, int purpose) = (Normal(), Normal(), random.Next(4));
            double logOdds = bias - (0.6 * income) + (1.2 * debt) + (purpose == 3 ? 1 : 0);
            DateTime issued = new DateTime(2024, 1, 1).AddDays(300L * row / rows);
            return $"{issued:yyyy-MM-dd},{(row % 20 == 7 ? "" : $"{60_000 + (10_000 * income):F0}")}," +
                $"{30 + (8 * debt):F2}%,{new[] { "car", "car", "home", "business" }[purpose]}," +
                (random.NextDouble() < 1 / (1 + Math.Exp(-logOdds)) ? "default" : "paid");
        }).Prepend(Header));
    }
}
