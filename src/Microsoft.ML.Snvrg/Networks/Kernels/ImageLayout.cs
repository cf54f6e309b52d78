using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>An image in memory: [channel][row][column] if planar, as on the host, otherwise [row][column][channel].</summary>
internal readonly record struct ImageLayout(Shape Shape, bool Planar)
{
    public int Offset(int channel, int row, int column) => Planar
        ? (((channel * Shape.Height) + row) * Shape.Width) + column
        : (((row * Shape.Width) + column) * Shape.Channels) + channel;

    /// <summary>The offset of each value, taken in host order.</summary>
    public int[] Positions() => Table.Of(Shape.Channels, Shape.Height, Shape.Width, Offset);

    /// <summary>The host's index of each value, taken in memory order.</summary>
    public int[] HostIndices()
    {
        var host = this with { Planar = true };
        return Planar
            ? host.Positions()
            : Table.Of(Shape.Height, Shape.Width, Shape.Channels, (row, column, channel) => host.Offset(channel, row, column));
    }
}
