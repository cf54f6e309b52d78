using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Shell;
using ScottPlot;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>A picture for the report, and how to read it.</summary>
internal sealed record Chart(string Title, string Caption, byte[] Png);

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

    private static readonly Color Ours = Plots.Palette[0];
    private static readonly Color Stock = Plots.Palette[1];

    public static Chart[] For(Measurement measured, TaskKind task) => task == TaskKind.Regression
        ? [Agreement(measured.Ours), Residuals(measured.Ours)]
        : [Roc(measured, task), Calibration(measured, task)];

    public static Chart Curve(TrainingReport report) => Render(
        "Learning curve",
        "The objective is what training minimises: the loss on its rows, and any penalty. " +
        "Lines that are not joined belong to different objectives, which do not compare.",
        LearningCurve.Draw(report, title: ""),
        2 * Width);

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
        if (measured.Stock is Outcomes stock)
            yield return (Peers.StockName(task), Stock, stock);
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
            return new Chart(title, caption, plot.GetImageBytes(Sharpness * width, Sharpness * Height, ImageFormat.Png));
        }
    }
}
