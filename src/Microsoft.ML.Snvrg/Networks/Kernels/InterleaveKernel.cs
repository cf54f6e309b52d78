using System.Diagnostics;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>Turns the network's input from [channel][row][column] into [row][column][channel].</summary>
internal sealed unsafe class InterleaveKernel(Shape shape) : LayerKernel(shape.Size, shape.Size)
{
    private readonly int[] _sources = new ImageLayout(shape, Planar: false).HostIndices();

    public override void Forward(in Tile tile, MatrixView input, MatrixView output)
    {
        for (int example = 0; example < tile.Count; example++)
            Lanewise.Gather(input[example], _sources, output[example]);
    }

    public override void Backward(in Tile tile, MatrixView input, MatrixView output, MatrixView delta, MatrixView inputDelta) =>
        throw new UnreachableException("No parameter comes before this kernel.");
}
