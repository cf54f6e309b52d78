using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Rows;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>A network's rows, which are always dense.</summary>
internal sealed class ExampleRows(IExamples examples) : HostRows
{
    public override int Count => examples.Count;

    public override int Width => examples.Width;

    public override RowPiece Pack(in Batch batch, int start, int end)
    {
        int count = end - start;
        var piece = RowPiece.Allocate(count, (long)count * Width, isSparse: false, CPU);
        var labels = piece.Labels.Span<float>();
        var weights = piece.Weights.Span<float>();
        var features = piece.Values.Span<float>();
        for (int i = 0; i < count; i++)
            (labels[i], weights[i]) = examples.Read(batch[start + i], features.Slice(i * Width, Width));
        return piece;
    }
}
