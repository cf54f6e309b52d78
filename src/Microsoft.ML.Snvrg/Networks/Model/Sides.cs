namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>A window, a stride or a padding: so many pixels down, and so many across.</summary>
internal readonly record struct Sides(int Height, int Width)
{
    public bool IsSquare => Height == Width;

    public int Area => Height * Width;

    public static Sides Square(int side) => new(side, side);

    public static Sides Of((int Height, int Width) sides) => new(sides.Height, sides.Width);

    public override string ToString() => FormattableString.Invariant($"({Height},{Width})");
}
