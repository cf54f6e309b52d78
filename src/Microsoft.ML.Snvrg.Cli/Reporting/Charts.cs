using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Shell;
using ScottPlot;
using SkiaSharp;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>A picture for the report, and how to read it.</summary>
internal sealed record Chart(string Title, string Caption, byte[] Png);

/// <summary>For each of a column's values, the mean prediction or the mean probability of each class that is shown.</summary>
internal sealed record EffectCurve(string Title, string Caption, TimePart? Part, float[] Values, double[][] Means);

/// <summary>Draws held-out results. No text of the user's goes into a picture, whose font has Latin and Greek letters only.</summary>
internal static class Charts
{
    // The sizes are chosen by eye. Pictures have twice the pixels that they take on the page, to stay sharp on a fine screen.
    private const int Width = 460;
    private const int Height = 380;
    private const int Sharpness = 2;
    private const int MaxPoints = 3000;
    private const int MaxBins = 10;
    private const int MinRowsInBin = 15;
    private const int MinPositivesInBin = 8;
    private const double RareShare = 0.15;

    private static readonly double[] DateTicks = [0.1, 0.5, 0.9];
    private static readonly Color Ours = Plots.Palette[0];

    // Skia would try every filter on each row, which takes several times as long as the drawing and does little for flat colours.
    private static readonly SKPngEncoderOptions FlatColours = new(SKPngEncoderFilterFlags.None, zLibLevel: 4);

    public static Chart[] For(Measurement measured, TaskKind task, Decision? decision) => task switch
    {
        TaskKind.Regression => [Agreement(measured.Ours), Residuals(measured.Ours)],
        TaskKind.Multiclass => [Roc(measured, task), Calibration(measured, task)],
        _ =>
        [
            PrecisionAndRecall(measured, decision), Roc(measured, task),
            (double)measured.Ours.Labels.Average() is > 0 and < RareShare ? RareCalibration(measured.Ours) : Calibration(measured, task),
        ],
    };

    public static Chart Curve(TrainingReport report) => Render(
        "Learning curve",
        "The run that made the saved model. The objective is what it minimises: the loss on its rows, and any penalty. " +
        "Lines that are not joined belong to different objectives, which do not compare. " +
        "Held-out rows are those that the trainer left out to make its choices. The level is its estimate of the final loss on new rows.",
        DrawCurve(report),
        2 * Width);

    public static Plot DrawCurve(TrainingReport report)
    {
        Plot plot = LearningCurve.Draw(report, title: "");
        if (report.LeftOutLoss is double loss && double.IsFinite(loss))
        {
            plot.YLabel("Objective and loss");
            double end = report.Epochs is [.., EpochReport last] ? last.Passes : 1;
            AddLine(plot, [(0, loss), (end, loss)], "Final loss on held-out rows", Plots.Palette[2]).MarkerSize = 0;
        }

        return plot;
    }

    public static Chart[] Effects(EffectCurve[] curves, TaskKind task) =>
        [.. curves.Zip(DrawEffects(curves, task), (curve, plot) => Render(curve.Title, curve.Caption, plot))];

    /// <summary>All on one scale, so that a weak column's line looks flat.</summary>
    public static IEnumerable<Plot> DrawEffects(EffectCurve[] curves, TaskKind task)
    {
        (string yLabel, double unit) = task == TaskKind.Regression ? ("Prediction", 1) : ("Probability, %", 100);
        double[] all = [.. curves.SelectMany(curve => curve.Means).SelectMany(means => means).Where(double.IsFinite).DefaultIfEmpty()];
        double low = unit * all.Min(), high = unit * all.Max(), margin = (high - low) / 20;
        foreach ((_, _, TimePart? part, float[] values, double[][] means) in curves)
        {
            Plot plot = Plots.Create("", part switch { TimePart.Trend => "Date", null => "Value", _ => "Seconds" }, yLabel);
            for (int line = 0; line < means[0].Length; line++)
            {
                var points = values.Zip(means, (value, mean) => ((double)value, unit * mean[line]));
                AddLine(plot, points, means[0].Length > 1 ? $"{line + 1}" : "", Plots.Palette[line]).MarkerSize = 5;
            }

            if (part == TimePart.Trend)
            {
                double[] ticks = [.. DateTicks.Select(share => double.Lerp(values[0], values[^1], share))];
                plot.Axes.Bottom.SetTicks(ticks, Array.ConvertAll(ticks, days => $"{CleaningRules.TrendStart.AddDays(days):yyyy-MM-dd}"));
            }

            plot.Axes.AutoScale();
            if (margin > 0)
                plot.Axes.SetLimitsY(low - margin, high + margin);
            yield return plot;
        }
    }

    private static Chart PrecisionAndRecall(Measurement measured, Decision? decision)
    {
        Plot plot = Plots.Create("", "Recall", "Precision");
        double share = measured.Ours.Labels.Average();
        AddGuide(plot, 0, share, 1, share);
        foreach ((string name, Color color, Outcomes outcomes) in Models(measured, TaskKind.Binary))
        {
            // Between two positives the precision only falls, so the curve joins the thresholds that have just found one.
            var cutoffs = Cutoff.All(outcomes).Where(cutoff => cutoff.Found > 0).DistinctBy(cutoff => cutoff.Found);
            AddLine(plot, Thin(cutoffs).Select(cutoff => (cutoff.Recall, cutoff.Precision)), name, color).MarkerSize = 0;
        }

        if (Cutoff.Of(decision?.Judged ?? measured.Ours, 0) is { Flagged: > 0, Positives: > 0 } saved)
            plot.Add.Marker(saved.Recall, saved.Precision, MarkerShape.FilledCircle, size: 12, Colors.Black);
        plot.Axes.SetLimits(-0.02, 1.02, -0.02, 1.02);
        plot.Legend.Alignment = share < RareShare ? Alignment.UpperRight : Alignment.LowerLeft;
        return Render(
            "Precision and recall",
            "How many of the flagged rows are right, against how many of the positives are found. " +
            "Nearer the top right is better, the dashed line is guessing, and a dot marks the model's threshold if it flags any.",
            plot);
    }

    /// <summary>On logarithmic axes, with smaller groups where the positives are, since nearly all the rows lie near zero.</summary>
    private static Chart RareCalibration(Outcomes outcomes)
    {
        Plot plot = Plots.Create("", "Probability given", "Share that were positive");
        var rows = outcomes.Pairs.Select(pair => (Probability: (double)pair.Prediction.Probabilities[1], pair.Label))
            .OrderBy(row => row.Probability).ToArray();
        int bins = Math.Clamp((int)outcomes.Labels.Sum() / MinPositivesInBin, 2, MaxBins);
        double mean = Math.Max(double.Epsilon, rows.Average(row => row.Probability)), passed = 0, floor = 0.5 / rows.Length;
        double Log(double share) => Math.Log10(Math.Max(floor, share));

        // Each group has the same sum of its share of the rows and its share of the expected positives.
        int BinOf(double probability) => Math.Min(bins - 1, (int)((passed += 1 + (probability / mean)) * bins / (2 * rows.Length)));
        List<(double X, double Y)> points = [];
        double low = 0, high = Log(0);
        foreach (var bin in rows.GroupBy(row => BinOf(row.Probability)))
        {
            // Wilson's interval, at two standard errors.
            double given = Log(bin.Average(row => row.Probability)), count = bin.Count(), found = bin.Sum(row => row.Label);
            double centre = (found + 2) / (count + 4), margin = 2 * Math.Sqrt((found * (count - found) / count) + 1) / (count + 4);
            plot.Add.Line(given, Log(centre - margin), given, Log(centre + margin)).Color = Ours;
            points.Add((given, found > 0 ? Log(found / count) : double.NaN));
            (low, high) = (Math.Min(low, Math.Min(given, Log(centre - margin))), Math.Max(high, Math.Max(given, Log(centre + margin))));
        }

        AddGuide(plot, low, low, high, high);
        plot.Add.ScatterPoints(Finite(points), Ours).MarkerSize = 8;
        double[] ticks = [.. Enumerable.Range(0, 1 - (int)Math.Floor(low)).SelectMany(power => new[] { -power, Math.Log10(0.3) - power })];
        foreach (IAxis axis in new IAxis[] { plot.Axes.Bottom, plot.Axes.Left })
            axis.SetTicks(ticks, Array.ConvertAll(ticks, tick => $"{Math.Pow(10, tick):0.######%}"));
        return Render(
            "Calibration",
            "Rows in groups by their probability, on logarithmic axes. A bar is a group's 95% interval, and should cross the diagonal: " +
            "there, a probability of 3% comes true 3% of the time.",
            plot);
    }

    private static Chart Roc(Measurement measured, TaskKind task)
    {
        Plot plot = Square("False positive rate", "True positive rate");
        foreach ((string name, Color color, Outcomes outcomes) in Models(measured, task))
        {
            AddLine(plot, Thin((task == TaskKind.Binary ? outcomes : EachClassAgainstTheRest(outcomes)).Roc(positive: 1)), name, color)
                .MarkerSize = 0;
        }

        string whose = task == TaskKind.Binary ? "the positive class" : "a class against the rest, for all classes together";
        return Render(
            "ROC curve",
            $"What each threshold finds of {whose}, against the share of other rows that it takes for it. " +
            "Nearer the top left is better, and the diagonal is guessing.",
            plot);
    }

    private static Chart Calibration(Measurement measured, TaskKind task)
    {
        Plot plot = Square(
            task == TaskKind.Binary ? "Probability given" : "Probability of the predicted class",
            task == TaskKind.Binary ? "Share that were positive" : "Share that were right");
        foreach ((string name, Color color, Outcomes outcomes) in Models(measured, task))
        {
            int Claimed(Prediction prediction) => task == TaskKind.Binary ? 1 : (int)prediction.Value;
            var claims = outcomes.Pairs.Select(pair =>
                (Probability: pair.Prediction.Probabilities[Claimed(pair.Prediction)], Held: pair.Label == Claimed(pair.Prediction)))
                .OrderBy(claim => claim.Probability).ToArray();
            int bins = Math.Clamp(claims.Length / MinRowsInBin, 2, MaxBins);
            var groups = claims.Index().GroupBy(claim => (long)claim.Index * bins / claims.Length, claim => claim.Item);
            var points =
                groups.Select(bin => ((double)bin.Average(claim => claim.Probability), bin.Average(claim => claim.Held ? 1.0 : 0)));
            AddLine(plot, points, name, color).MarkerSize = 7;
        }

        return Render(
            "Calibration",
            "Rows in groups of equal size, by their probability. On the diagonal, a probability of 80% comes true 80% of the time.",
            plot);
    }

    private static Chart Agreement(Outcomes outcomes)
    {
        Plot plot = Plots.Create("", "Prediction", "Label");
        AddDots(plot, outcomes.Pairs.Select(pair => ((double)pair.Prediction.Value, (double)pair.Label)));
        double min = outcomes.Predictions.Min(prediction => prediction.Value);
        double max = outcomes.Predictions.Max(prediction => prediction.Value);
        AddGuide(plot, min, min, max, max);
        return Render("Labels against predictions", "Each dot is a held-out row. A perfect model puts them all on the dashed line.", plot);
    }

    private static Chart Residuals(Outcomes outcomes)
    {
        Plot plot = Plots.Create("", "Prediction", "Label minus prediction");
        AddDots(plot, outcomes.Pairs.Select(pair => ((double)pair.Prediction.Value, (double)pair.Label - pair.Prediction.Value)));
        AddGuide(
            plot, outcomes.Predictions.Min(prediction => prediction.Value), 0, outcomes.Predictions.Max(prediction => prediction.Value), 0);
        return Render(
            "Residuals",
            "An even band around zero is good. " +
            "A curve means that the model misses a pattern, and a fan that its errors grow with the amount.",
            plot);
    }

    private static IEnumerable<(string Name, Color Color, Outcomes Outcomes)> Models(Measurement measured, TaskKind task)
    {
        foreach ((Peer peer, Outcomes? outcomes) in measured.Stock.Where(peer => peer.Outcomes is not null))
            yield return (Peers.Name(peer, task), Plots.Palette[1 + (int)peer], outcomes!);
        yield return ("SNVRG", Ours, measured.Ours);
    }

    private static Outcomes EachClassAgainstTheRest(Outcomes outcomes)
    {
        var pairs = Thin(outcomes.Pairs)
            .SelectMany(pair =>
                pair.Prediction.Probabilities.Select((probability, index) => (Label: pair.Label == index ? 1f : 0, Score: probability)))
            .ToArray();
        return new Outcomes([.. pairs.Select(pair => pair.Label)], [.. pairs.Select(pair => new Prediction(0, [], pair.Score))]);
    }

    /// <summary>Evenly spaced items, with the first and the last.</summary>
    private static T[] Thin<T>(IEnumerable<T> items)
    {
        T[] all = [.. items];
        return all.Length <= MaxPoints
            ? all
            : [.. Enumerable.Range(0, MaxPoints).Select(i => all[(long)i * (all.Length - 1) / (MaxPoints - 1)])];
    }

    private static Plot Square(string xLabel, string yLabel)
    {
        Plot plot = Plots.Create("", xLabel, yLabel);
        AddGuide(plot, 0, 0, 1, 1);
        plot.Axes.SetLimits(-0.02, 1.02, -0.02, 1.02);
        plot.Legend.Alignment = Alignment.LowerRight;
        return plot;
    }

    private static ScottPlot.Plottables.Scatter AddLine(Plot plot, IEnumerable<(double X, double Y)> points, string name, Color color)
    {
        var line = plot.Add.Scatter(Finite(points), color);
        line.LegendText = name;
        line.LineWidth = 2;
        return line;
    }

    private static void AddDots(Plot plot, IEnumerable<(double X, double Y)> points) =>
        plot.Add.ScatterPoints(Finite(Thin(points)), Ours.WithAlpha(0.45));

    private static Coordinates[] Finite(IEnumerable<(double X, double Y)> points) =>
        [.. points.Where(point => double.IsFinite(point.X + point.Y)).Select(point => new Coordinates(point.X, point.Y))];

    private static void AddGuide(Plot plot, double x1, double y1, double x2, double y2)
    {
        var line = plot.Add.Line(x1, y1, x2, y2);
        line.Color = Colors.Gray;
        line.LinePattern = LinePattern.Dashed;
    }

    private static Chart Render(string title, string caption, Plot plot, int width = Width)
    {
        using (plot)
        {
            plot.ScaleFactor = Sharpness;
            using var surface = SKSurface.Create(new SKImageInfo(Sharpness * width, Sharpness * Height));
            plot.Render(surface);
            using SKPixmap pixels = surface.PeekPixels();
            using SKData png = pixels.Encode(FlatColours)!;
            return new Chart(title, caption, png.ToArray());
        }
    }
}
