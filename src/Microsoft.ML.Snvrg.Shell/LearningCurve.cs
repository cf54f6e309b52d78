using ScottPlot;

namespace Microsoft.ML.Snvrg.Shell;

/// <summary>Plots a run's objective against its passes, and its loss on any rows that it held out.</summary>
public static class LearningCurve
{
    private const int MaxMarkers = 60;

    public static byte[] Png(TrainingReport report, string title)
    {
        using Plot plot = Draw(report, title);
        return plot.GetImageBytes(800, 500, ImageFormat.Png);
    }

    public static Plot Draw(TrainingReport report, string title)
    {
        EpochReport[][] runs = Runs(report);
        bool heldOut = report.Epochs.Any(epoch => epoch.ValidationLoss is not null);
        Plot plot = Plots.Create(title, "Passes over the data", heldOut ? "Objective and loss" : "Objective");
        Add(plot, runs, epoch => epoch.Objective, Plots.Palette[0], "Objective, on the training rows");
        Add(plot, runs, epoch => epoch.ValidationLoss, Plots.Palette[1], "Loss on held-out rows");
        foreach (EpochReport[] run in runs.Skip(1))
        {
            plot.Add.VerticalLine(run[0].Passes, width: 1, Colors.Gray, LinePattern.Dotted).LegendText = run == runs[1]
                ? "Another objective starts"
                : "";
        }

        plot.ShowLegend(Edge.Bottom);
        plot.Legend.OutlineWidth = 0;
        plot.Legend.ShadowColor = Colors.Transparent;
        return plot;
    }

    /// <summary>The reports, cut wherever the trainer turns to another objective.</summary>
    public static EpochReport[][] Runs(TrainingReport report)
    {
        List<List<EpochReport>> runs = [];
        foreach (EpochReport epoch in report.Epochs)
        {
            if (runs is not [.., [.., EpochReport last]] || epoch.Stage != last.Stage)
                runs.Add([]);
            runs[^1].Add(epoch);
        }

        return [.. runs.Select(run => run.ToArray())];
    }

    private static void Add(Plot plot, EpochReport[][] runs, Func<EpochReport, double?> value, Color color, string name)
    {
        Coordinates[][] lines = [.. runs
            .Select(run => run.Select(epoch => new Coordinates(epoch.Passes, value(epoch) ?? double.NaN))
                .Where(point => double.IsFinite(point.Y)).ToArray())
            .Where(points => points.Length > 0)];
        foreach (Coordinates[] points in lines)
        {
            var line = plot.Add.Scatter(points, color);
            line.LineWidth = 2;
            line.MarkerSize = points.Length == 1 || runs.Sum(run => run.Length) <= MaxMarkers ? 5 : 0;
            line.LegendText = points == lines[0] ? name : "";
        }
    }
}
