namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>One model's loss over another's on the same rows, and the interval in which it lies with a confidence of 95%.</summary>
internal readonly record struct Comparison(double Ratio, double Low, double High)
{
    // The normal distribution's 97.5th percentile.
    private const double Z = 1.96;

    public bool IsBetter => High < 1;

    /// <summary>Whether it is better by one standard error, the usual price of the less simple model.</summary>
    public bool IsLikelyBetter => Ratio * Math.Pow(High / Ratio, 1 / Z) < 1;

    public bool IsWorse => Low > 1;

    /// <summary>Compares two <see cref="Outcomes.MeanLoss"/>.</summary>
    /// <param name="model">The outcomes to judge.</param>
    /// <param name="other">Those to judge them by.</param>
    /// <param name="units">Rows with the same number are one piece of evidence.</param>
    /// <param name="balance">Whether every class weighs the same.</param>
    public static Comparison Of(Outcomes model, Outcomes other, IEnumerable<int> units, bool balance = false)
    {
        Dictionary<float, double>? totals = balance
            ? model.Rows.GroupBy(row => model.Labels[row]).ToDictionary(rows => rows.Key, rows => rows.Sum(model.Weight))
            : null;
        double Weight(int row) => model.Weight(row) / (totals?[model.Labels[row]] ?? 1);
        (double Ours, double Theirs)[] losses = [.. units.Index().GroupBy(row => row.Item, row => row.Index).Select(rows =>
            (rows.Sum(row => Weight(row) * model.Loss(row)), rows.Sum(row => Weight(row) * other.Loss(row))))];
        double ours = losses.Sum(unit => unit.Ours), theirs = losses.Sum(unit => unit.Theirs);
        int count = losses.Length;
        if (count < 2 || !double.IsFinite(ours + theirs))
            return new Comparison(ours / theirs, 0, double.PositiveInfinity);
        if (ours == 0 || theirs == 0)
            return ours == theirs ? new Comparison(1, 1, 1) : new Comparison(ours / theirs, ours / theirs, ours / theirs);

        // The delta method on the ratio's logarithm, with the first term of Fisher's expansion of Student's t for few units.
        double error = Math.Sqrt(losses.Sum(unit => Math.Pow((unit.Ours / ours) - (unit.Theirs / theirs), 2)) * count / (count - 1));
        double margin = Math.Exp(error * (Z + (((Z * Z * Z) + Z) / (4 * (count - 1)))));
        double power = model.IsRootMean ? 0.5 : 1, ratio = ours / theirs;
        return new Comparison(Math.Pow(ratio, power), Math.Pow(ratio / margin, power), Math.Pow(ratio * margin, power));
    }
}
