using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>Finds how many of its <see cref="Amounts.Spread"/> a total lies below and above its prediction, on left-out rows.</summary>
internal static class SpreadRule
{
    // Chosen by hand.
    private const int Candidates = 200;

    public static IntervalRule Fit(Outcomes unseen, float power, double level)
    {
        // A rate can round to 0, far from the training rows.
        double[] spreads = Array.ConvertAll(
            unseen.Predictions, row => Math.Max(float.Epsilon, Amounts.Spread(row.Value / row.Exposure, row.Exposure, power)));
        double[] residuals = [.. unseen.Rows.Select(row => unseen.Residual(row) / spreads[row])];
        double OverBound(int row, double below) => Math.Min(below, unseen.Predictions[row].Value / spreads[row]) + residuals[row];

        // A plain quantile of the residuals would spend the whole lower tail on the riskiest rows, whose totals are mostly 0 too if
        // events are rare. So the lower bound is the one with the least pinball loss, given that it stops at 0.
        double tail = (1 - level) / 2;
        double Pinball(double excess) => Math.Max(tail * excess, (tail - 1) * excess);
        double[] depths = [.. residuals.Select(residual => Math.Max(0, -residual)).OrderDescending()];
        double below = depths.Where((_, rank) => rank % (1 + (depths.Length / Candidates)) == 0)
            .MinBy(depth => unseen.Mean(row => Pinball(OverBound(row, depth))));
        double above = Math.Max(0, unseen.Quantile(row => residuals[row], 1 - tail));

        // Labels that tie at 0 make bounds hold more than their share, and narrowing them would undo the choice above.
        float margin = Math.Max(0, Interval.Margin(unseen, level, row => Math.Max(-below - residuals[row], residuals[row] - above)));
        static float Finite(double spreads) => (float)Math.Min(spreads, float.MaxValue);
        return new IntervalRule(level, Margin: 0, Floor: 0) { Below = Finite(below + margin), Above = Finite(above + margin) };
    }
}
