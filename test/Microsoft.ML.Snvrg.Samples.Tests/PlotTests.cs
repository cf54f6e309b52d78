using Microsoft.ML.Snvrg.Shell;
using ScottPlot;

namespace Samples.Tests;

public class PlotTests
{
    [Fact]
    public void Text_is_drawn_in_the_embedded_font()
    {
        Plot plot = Plots.Create("title", "x", "y");
        var typeface = Fonts.GetTypeface(plot.Axes.Title.Label.FontName, bold: false, italic: true);

        // The whole font has Cyrillic, and the embedded part of it has none.
        Assert.True(typeface.ContainsGlyphs("‖∇F‖² ≤ ε"));
        Assert.False(typeface.ContainsGlyph('Ж'));
        Assert.NotEqual(Plots.Create("other", "x", "y").GetImageBytes(300, 200), plot.GetImageBytes(300, 200));
    }
}
