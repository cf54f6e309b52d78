using System.Diagnostics;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>Turns the network's input from [channel][row][column] into [row][column][channel].</summary>
internal sealed unsafe class InterleaveStage(Shape shape) : Stage(shape.Size, shape.Size)
{
    private readonly int[] _sources = new ImageLayout(shape, Planar: false).HostIndices();

    public override void Forward(in Tile tile, Rows input, Rows output)
    {
        for (int example = 0; example < tile.Count; example++)
            Lanewise.Gather(input[example], _sources, output[example]);
    }

    public override void Backward(in Tile tile, Rows input, Rows output, Rows delta, Rows inputDelta) =>
        throw new UnreachableException("No parameter comes before this stage.");
}
