using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>A finite sum whose gradients come from autograd, a piece of a batch at a time.</summary>
/// <param name="model">The parameters, and the backward pass.</param>
/// <param name="backend">The device.</param>
/// <param name="poll">Called before each pass through the model. It may throw.</param>
internal abstract class AutogradEngine(IDifferentiable model, Backend backend, Action poll) : TensorEngine(backend, model.Dimension)
{
    private readonly Tensor _lossSum = backend.Own(backend.Zeros(ScalarType.Float64, 1));
    private long _lossCount;

    /// <summary>The most rows that go through the model at once.</summary>
    protected abstract int PieceRows { get; }

    public override void Gradient(in Batch batch, DeviceVector x, DeviceVector estimate) =>
        Sum(batch, x, reference: null, damping: 0, estimate);

    public override void Correct(
        in Batch batch, DeviceVector x, DeviceVector reference, DeviceVector coarse, float damping, DeviceVector estimate)
    {
        Sum(batch, x, damping == 0 ? null : reference, damping, estimate);
        Values(estimate).Add(Values(coarse), damping);
    }

    /// <inheritdoc cref="INetworkEngine{TVector}.TakeTrainingLoss"/>
    public (double Sum, long Count) TakeTrainingLoss()
    {
        using var scope = Backend.Enter();
        var loss = (_lossSum.Download<double>()[0], _lossCount);
        _lossSum.zero_();
        _lossCount = 0;
        return loss;
    }

    protected static ulong NoiseOf(in Batch batch, long piece) => SplitMix.Derive(batch.Noise, piece);

    /// <summary>Readies some of a batch's rows, and returns what computes the sum of their terms at the model's present point.</summary>
    protected abstract Func<Tensor> Prepare(in Batch batch, int start, int end);

    /// <summary>Adds the loss of so many rows, at the current point, to the training loss.</summary>
    protected void RecordLoss(Tensor sum, int rows)
    {
        _lossSum.Add(sum);
        _lossCount += rows;
    }

    private void Sum(in Batch batch, DeviceVector x, DeviceVector? reference, float damping, DeviceVector estimate)
    {
        using var scope = Backend.Enter();
        var sum = Values(estimate).zero_();

        // Equal pieces, since a last one of a row or two would upset batch normalisation.
        long pieces = ((long)batch.Count + PieceRows - 1) / PieceRows;
        for (long piece = 0; piece < pieces; piece++)
        {
            poll();
            using var pieceScope = NewDisposeScope();
            int start = (int)(batch.Count * piece / pieces);
            int end = (int)(batch.Count * (piece + 1) / pieces);
            var loss = Prepare(batch, start, end);
            ulong noise = NoiseOf(batch, piece);
            if (reference is not null)
            {
                sum.Add(model.Differentiate(reference, loss, noise, isReference: true).Gradient, -damping / (double)batch.Count);
                poll();
            }

            var (value, gradient) = model.Differentiate(x, loss, noise, isReference: false);
            sum.Add(gradient, 1.0 / batch.Count);
            RecordLoss(value, end - start);
        }
    }
}
