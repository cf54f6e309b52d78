namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>The extent of one example between two layers. A plain vector is channels × 1 × 1.</summary>
internal readonly record struct Shape(int Channels, int Height, int Width)
{
    public int Pixels => Height * Width;

    public int Size => Channels * Pixels;

    /// <summary>A shape within <see cref="NetworkLimits.LayerValues"/>, so that no product of its sides overflows.</summary>
    public static Shape Checked(long channels, long height, long width, string what)
    {
        if ((double)channels * height * width > NetworkLimits.LayerValues)
            throw NetworkLimits.Refuse(
                $"{what} holds {channels} x {height} x {width} values for each example, and the limit is {NetworkLimits.LayerValues}. "
                + "Make it smaller.");
        return new Shape((int)channels, (int)height, (int)width);
    }

    public override string ToString() => FormattableString.Invariant($"{Channels} x {Height} x {Width}");
}
