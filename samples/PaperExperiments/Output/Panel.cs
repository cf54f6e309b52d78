namespace Samples.PaperExperiments.Output;

/// <summary>One plot of a figure.</summary>
internal sealed record Panel(string Title, Axis X, Axis Y, IReadOnlyList<Series> Lines);

internal sealed record Axis(string Label, bool Logarithmic = false);

/// <summary>A method's curve, once for each seed. It is drawn as the median, in a band from the least to the greatest.</summary>
/// <remarks>A note is written in the panel's upper left corner, in the curve's colour.</remarks>
internal sealed record Series(string Name, Ink Ink, IReadOnlyList<(double X, double Y)[]> Runs, bool Dashed = false, string? Note = null);

/// <summary>Okabe and Ito's colours, which stay apart for colour-blind readers. A method keeps its colour in every figure.</summary>
internal enum Ink
{
    Black = 0x000000,
    Grey = 0x888888,
    Orange = 0xE69F00,
    Sky = 0x56B4E9,
    Green = 0x009E73,
    Blue = 0x0072B2,
    Red = 0xD55E00,
    Purple = 0xCC79A7,
}
