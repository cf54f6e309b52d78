using ScottPlot;
using SkiaSharp;

namespace Microsoft.ML.Snvrg.Shell;

/// <summary>Plots that look the same on every machine, including one with no fonts, where they would otherwise have no text.</summary>
public static class Plots
{
    private const string FontName = "DejaVu Sans";

    static Plots()
    {
        Fonts.FontResolvers.Insert(0, new EmbeddedFont());
        Fonts.Default = FontName;
    }

    /// <summary>Okabe and Ito's colours, which colour-blind readers can tell apart.</summary>
    public static IReadOnlyList<Color> Palette { get; } = Color.FromHex(["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]);

    public static Plot Create(string title, string xLabel, string yLabel)
    {
        var plot = new Plot();
        plot.Title(title);
        plot.XLabel(xLabel);
        plot.YLabel(yLabel);
        plot.Legend.Alignment = Alignment.UpperRight;
        return plot;
    }

    private sealed class EmbeddedFont : IFontResolver
    {
        public SKTypeface? CreateTypeface(string fontName, bool bold, bool italic) => Load(fontName);

        public SKTypeface? CreateTypeface(string fontName, FontWeight weight, FontSlant slant, FontSpacing spacing) => Load(fontName);

        private static SKTypeface? Load(string fontName) =>
            fontName == FontName ? SKTypeface.FromStream(typeof(Plots).Assembly.GetManifestResourceStream("DejaVuSans.ttf")) : null;
    }
}
