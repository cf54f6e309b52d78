using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>Hands out examples: from a copy on the device if that fits, and otherwise sent as they are needed.</summary>
internal sealed class ExampleFeed(IExamples examples, Backend backend)
{
    private Piece? _resident;

    public int Count => examples.Count;

    public bool IsResident => _resident is not null;

    /// <summary>Copies all examples to the device, if there is room.</summary>
    public void Settle(Workspace workspace)
    {
        if (!backend.HasRoomFor(sizeof(float) * (examples.Width + 2L) * Count, workspace))
            return;

        Tensor Reserve(params long[] shape) => backend.Own(empty(shape, ScalarType.Float32, backend.Device));
        var all = new Piece(Reserve(Count, examples.Width), Reserve(Count), Reserve(Count));
        for (int start = 0, end; start < Count; start = end)
        {
            workspace.Poll();
            using var scope = NewDisposeScope();
            end = start + Math.Clamp(backend.PieceValues / examples.Width, 1, Count - start);
            Piece piece = Take(Batch.Whole(Count), start, end), place = all.Slice(start, end);
            place.Features.copy_(piece.Features);
            place.Labels.copy_(piece.Labels);
            place.Weights.copy_(piece.Weights);
        }

        _resident = all;
    }

    /// <summary>The batch's rows from <paramref name="start"/> up to <paramref name="end"/>. They must not be changed.</summary>
    public Piece Take(in Batch batch, int start, int end)
    {
        if (_resident is { } all)
            return batch.IsWhole ? all.Slice(start, end) : all.Gather(backend.Upload(batch.Rows[start..end]));

        int count = end - start, width = examples.Width;
        var staged = new Piece(Backend.Stage(ScalarType.Float32, count, width), Backend.Stage(ScalarType.Float32, count), Backend.Stage(ScalarType.Float32, count));
        Span<float> features = staged.Features.Span<float>(), labels = staged.Labels.Span<float>(), weights = staged.Weights.Span<float>();
        for (int i = 0; i < count; i++)
            (labels[i], weights[i]) = examples.Read(batch[start + i], features.Slice(i * width, width));
        return staged.Map(backend.Upload);
    }

    /// <summary>Features are [rows, width], and the others [rows].</summary>
    internal sealed record Piece(Tensor Features, Tensor Labels, Tensor Weights)
    {
        public Piece Slice(int start, int end) => Map(all => all.narrow(0, start, end - start));

        public Piece Gather(Tensor rows) => Map(all => all.index_select(0, rows));

        public Piece Map(Func<Tensor, Tensor> map) => new(map(Features), map(Labels), map(Weights));
    }
}
