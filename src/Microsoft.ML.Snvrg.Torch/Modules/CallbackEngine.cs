using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Networks;
using Microsoft.ML.Snvrg.Torch.Rows;

namespace Microsoft.ML.Snvrg.Torch.Modules;

/// <summary>A module's finite sum where the user keeps the rows, and computes the mean loss of those asked for.</summary>
internal sealed class CallbackEngine(FlatModule module, int count, Func<Tensor, Tensor> meanLoss, Backend backend, Action poll)
    : AutogradEngine(module, backend, poll)
{
    private readonly RowIndices _indices = backend.Own(new RowIndices(backend));

    public override int Count => count;

    public override bool WantsBatchesAhead => Backend.IsGpu;

    protected override int PieceRows => ModuleLimits.PieceRows;

    public override void Announce(Span<Batch> batches) => _indices.Announce(batches);

    protected override Func<Tensor> Prepare(in Batch batch, int start, int end)
    {
        var rows = batch.IsWhole ? Tensors.Sequence(start, end - start, Backend.Device) : _indices.Of(batch, start, end).Lines[0];
        return () =>
        {
            // A copy, since the callback may dispose it and the other point needs the same rows.
            var loss = meanLoss(rows.clone());
            if (loss is null || loss.IsInvalid)
                throw new InvalidOperationException(
                    "The loss callback returned a null or disposed tensor. It needs no dispose scope of its own.");
            if (loss.NumberOfElements != 1)
                throw new InvalidOperationException(
                    $"The loss callback returned a tensor of shape [{string.Join(", ", loss.shape)}], but must return one number: "
                    + "the mean loss over the rows.");
            return loss.sum().Times(end - start);
        };
    }
}
