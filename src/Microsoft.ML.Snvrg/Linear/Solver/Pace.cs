using Microsoft.ML.Snvrg.Linear.Metrics;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>The default schedule and step of a linear model, as pure functions of the geometry.</summary>
internal static class Pace
{
    public static Schedule ChooseSchedule(Geometry geometry, Layout layout, long rows, double valuesPerRow)
    {
        double leverage = geometry.Leverage;
        int inner = (int)Tune.Get("T2", 4);
        double work = Math.Min(Tune.Get("beta", 0.4) * rows, (geometry.IsFull ? Tune.Get("capR", 300) : 3000) * leverage);
        work = Math.Max(work, Math.Min(Tune.Get("minwork", 2) * rows, Tune.Get("minR", 4) * leverage));
        double ratio = work / leverage;
        double noise = Math.Clamp(Tune.Get("k", 0.7) / Math.Sqrt(ratio), geometry.IsFull ? 0 : Tune.Get("c1d", 0.15), Tune.Get("c1", 0.5));
        double batch = inner * LongestStep(geometry) * leverage / noise;
        double stepCost = layout.Outputs * (geometry.Metrics[0].Factors.Values.Length / 8.0 + (layout.Stride * (layout.Outputs > 1 ? 2 : 0.5))) + 200;
        double rowCost = (valuesPerRow * (layout.Outputs > 1 ? 1 + (layout.Outputs / 16) : 1) * 2) + 40;
        batch = Math.Max(batch, Tune.Get("over", 1) * inner * stepCost / rowCost);
        int outer = (int)Math.Max(Tune.Get("minT1", 2), Math.Round(work / batch));
        batch = Math.Min(rows, Math.Max(work / outer, 1));
        return new Schedule(Schedule.AllRows, [outer, inner], [(int)Math.Ceiling(batch), (int)Math.Ceiling(batch / Tune.Get("b2", 8))]);
    }

    public static double ChooseStep(Geometry geometry, Schedule schedule, long rows)
    {
        double step = LongestStep(geometry), period = 1;
        for (int level = schedule.Levels; level >= 0; level--)
        {
            double batch = Math.Min(rows, schedule.BatchSize(level));
            double variance = geometry.Leverage * ((1 / batch) - (1.0 / rows));
            step = Math.Min(step, Tune.Get("cmax", 2) / (period * variance));
            period *= level > 0 ? schedule.LoopLengths[level - 1] : 1;
        }

        return step;
    }

    private static double LongestStep(Geometry geometry) => geometry.IsFull ? Tune.Get("eta", 0.25) : Tune.Get("etad", 0.5);
}
