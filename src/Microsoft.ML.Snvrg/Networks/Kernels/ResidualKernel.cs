using System.Numerics.Tensors;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// The end of a residual block. As a kernel it passes values and deltas through. <see cref="CompiledNetwork"/> calls
/// <see cref="AddShortcut"/> for the other path: from the block's input going forward, and to its delta going backward.
/// </summary>
/// <param name="size">The values of one example.</param>
/// <param name="blockStart">The index of the block's first kernel.</param>
internal sealed unsafe class ResidualKernel(int size, int blockStart) : LayerKernel(size, size)
{
    public int BlockStart => blockStart;

    public override void Forward(in Tile tile, MatrixView input, MatrixView output) => Copy(tile, input, output);

    public override void Backward(in Tile tile, MatrixView input, MatrixView output, MatrixView delta, MatrixView inputDelta) =>
        Copy(tile, delta, inputDelta);

    public void AddShortcut(in Tile tile, MatrixView source, MatrixView destination)
    {
        for (int example = 0; example < tile.Count; example++)
            TensorPrimitives.Add(Row(destination, example), Row(source, example), Row(destination, example));
    }

    private void Copy(in Tile tile, MatrixView source, MatrixView destination)
    {
        for (int example = 0; example < tile.Count; example++)
            Row(source, example).CopyTo(Row(destination, example));
    }

    private Span<float> Row(MatrixView rows, int example) => new(rows[example], InputSize);
}
