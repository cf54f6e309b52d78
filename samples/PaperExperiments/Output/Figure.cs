using Microsoft.ML.Snvrg.Shell;
using ScottPlot;
using ScottPlot.TickGenerators;
using SkiaSharp;

namespace Samples.PaperExperiments.Output;

/// <summary>Draws panels two abreast, over one legend that hides no curve.</summary>
internal static class Figure
{
    private const int PanelWidth = 560;
    private const int PanelHeight = 400;
    private const int MaxMarkers = 16;
    private const int MaxLettersAbreast = 40;
    private const int MaxTicks = 9;

    private static readonly int[] RoundSteps = [1, 2, 5, 10];

    public static void Save(string path, Panel[] panels)
    {
        Plot[] plots = Array.ConvertAll(panels, Draw);
        int columns = Math.Min(2, plots.Length), rows = (plots.Length + 1) / 2;
        plots[0].Legend.Orientation = columns == 1 && panels[0].Lines.Sum(series => series.Name.Length) > MaxLettersAbreast
            ? Orientation.Vertical
            : Orientation.Horizontal;
        using SKBitmap legend = Decode(plots[0].GetLegendImage());

        using var figure = new SKBitmap(Math.Max(columns * PanelWidth, legend.Width), (rows * PanelHeight) + legend.Height + 8);
        using var canvas = new SKCanvas(figure);
        canvas.Clear(SKColors.White);
        for (int i = 0; i < plots.Length; i++)
        {
            plots[i].HideLegend();
            using SKBitmap panel = Decode(plots[i].GetImage(PanelWidth, PanelHeight));
            canvas.DrawBitmap(panel, i % 2 * PanelWidth, i / 2 * PanelHeight);
            plots[i].Dispose();
        }

        canvas.DrawBitmap(legend, (figure.Width - legend.Width) / 2, rows * PanelHeight);
        using SKData png = figure.Encode(SKEncodedImageFormat.Png, 100);
        File.WriteAllBytes(path, png.ToArray());
    }

    private static Plot Draw(Panel panel)
    {
        Plot plot = Plots.Create(panel.Title, panel.X.Label, panel.Y.Label);
        plot.Axes.Title.Label.FontSize = 14;
        plot.Legend.FontSize = plot.Axes.Left.Label.FontSize = plot.Axes.Bottom.Label.FontSize = 13;
        plot.Legend.OutlineWidth = 0;
        plot.Legend.ShadowColor = Colors.Transparent;
        foreach (Series series in panel.Lines)
            Add(plot, panel, series);

        foreach ((int row, Series series) in panel.Lines.Where(series => series.Note is not null).Index())
        {
            var note = plot.Add.Annotation($"{series.Name}: {series.Note}", Alignment.UpperLeft);
            (note.LabelFontColor, note.LabelFontSize, note.OffsetY) = (ColorOf(series), 12, 6 + (18 * row));
            note.LabelBackgroundColor = note.LabelBorderColor = note.LabelShadowColor = Colors.Transparent;
        }

        plot.Axes.AutoScale();
        if (panel.X.Logarithmic)
            LabelPowersOfTen(plot.Axes.Bottom);
        if (panel.Y.Logarithmic)
            LabelPowersOfTen(plot.Axes.Left);
        return plot;
    }

    private static void Add(Plot plot, Panel panel, Series series)
    {
        static double Place(Axis axis, double value) => axis.Logarithmic ? Math.Log10(value) : value;

        // A run that has ended keeps its last value, a curve ends with its median run, and what an axis cannot show is left out.
        (double X, double Y)[][] runs = [.. series.Runs.Where(run => run.Length > 0)];
        var points = Enumerable.Range(0, (int)series.Runs.Select(run => (double)run.Length).Median())
            .Select(i => (
                X: Place(panel.X, runs.Where(run => i < run.Length).Select(run => run[i].X).Median()),
                Ys: runs.Select(run => Place(panel.Y, run[Math.Min(i, run.Length - 1)].Y)).ToArray()))
            .Where(point => double.IsFinite(point.X) && point.Ys.All(double.IsFinite))
            .ToArray();
        double[] xs = [.. points.Select(point => point.X)];
        Color color = ColorOf(series);
        if (series.Runs.Count > 1 && points.Length > 1)
        {
            var band = plot.Add.FillY(xs, [.. points.Select(point => point.Ys.Min())], [.. points.Select(point => point.Ys.Max())]);
            (band.FillColor, band.LineWidth) = (color.WithAlpha(0.15), 0);
        }

        var line = plot.Add.Scatter(xs, points.Select(point => point.Ys.Median()).ToArray(), color);
        line.LegendText = series.Name;
        line.LineWidth = 2;
        line.LinePattern = series.Dashed ? LinePattern.DenselyDashed : LinePattern.Solid;
        line.MarkerSize = points.Length <= MaxMarkers && !series.Dashed ? 6 : 0;
    }

    private static void LabelPowersOfTen(IAxis axis)
    {
        double decades = axis.Max - axis.Min;
        var ticks = new NumericManual();
        axis.TickGenerator = ticks;
        if (decades < 1)
        {
            // A range so narrow may hold no power of ten, and gets the multiples of a round step.
            double min = Math.Pow(10, axis.Min), max = Math.Pow(10, axis.Max);
            double unit = Math.Pow(10, Math.Floor(Math.Log10((max - min) / MaxTicks)));
            double step = unit * RoundSteps.First(multiple => (max - min) / (unit * multiple) <= MaxTicks);
            for (double count = Math.Ceiling(min / step); count * step <= max; count++)
                ticks.AddMajor(Math.Log10(count * step), $"{count * step:G6}");
            return;
        }

        int stride = (int)Math.Ceiling(decades / MaxTicks);
        int[] labelled = decades < 3 ? [1, 2, 5] : [1];
        for (int power = (int)Math.Floor(axis.Min); power <= axis.Max; power++)
        {
            foreach (int digit in labelled.Where(_ => power % stride == 0))
            {
                ticks.AddMajor(
                    power + Math.Log10(digit),
                    axis.Min > -3.5 && axis.Max < 4 ? $"{digit * Math.Pow(10, power):0.####}" : $"{digit}e{power}");
            }
        }
    }

    private static Color ColorOf(Series series) => Color.FromARGB(0xFF000000 | (uint)series.Ink);

    private static SKBitmap Decode(Image image)
    {
        using (image)
            return SKBitmap.Decode(image.GetImageBytes(ImageFormat.Png));
    }
}
