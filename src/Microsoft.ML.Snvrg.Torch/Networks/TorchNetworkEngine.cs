using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Linear;
using Microsoft.ML.Snvrg.Torch.Rows;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>The Torch engine for networks: a model, the examples and the task's loss.</summary>
internal class TorchNetworkEngine : AutogradEngine, INetworkEngine<DeviceVector>
{
    private readonly INetworkModel _model;
    private readonly LearningTask _task;
    private readonly Action _poll;
    private readonly DeviceMistakes _mistakes;

    public TorchNetworkEngine(INetworkModel model, LearningTask task, ExampleRows rows, Backend backend, Workspace workspace)
        : base(model, backend, workspace.Poll)
    {
        _model = model;
        _task = task;
        _poll = workspace.Poll;
        _mistakes = new DeviceMistakes(backend);
        Examples = RowFeed.ResidentIfRoom(rows, Dimension, backend, workspace);
    }

    public RowFeed Examples { get; }

    public override int Count => Examples.Count;

    public float[] Buffers
    {
        get => _model.Buffers;
        set => _model.Buffers = value;
    }

    public LossFunction? Loss { get; set; }

    public ImageAugmenter? Augmenter { get; set; }

    public override bool WantsBatchesAhead => Examples.WantsBatchesAhead;

    protected override int PieceRows => _model.PieceRows;

    public override void Announce(Span<Batch> batches) => Examples.Announce(batches);

    /// <summary>
    /// On a GPU, built-in layers take both points in one pass if the batch leaves room for it. A module holds one point at a time.
    /// </summary>
    public override void Correct(
        in Batch batch, DeviceVector x, DeviceVector reference, DeviceVector coarse, float damping, DeviceVector estimate)
    {
        if (!Backend.IsGpu || _model is not LayerModel layers || damping == 0 || batch.Count > PieceRows / 2)
        {
            base.Correct(batch, x, reference, coarse, damping, estimate);
            return;
        }

        _poll();
        using var scope = Backend.Enter();
        var piece = TakeForTraining(batch, 0, batch.Count);
        Tensor BothLosses(Tensor outputs) => Losses(outputs, piece.Labels.repeat(2)).view(2, -1).mv(piece.Weights);
        var (losses, gradients) = layers.DifferentiatePair(x, reference, piece, NoiseOf(batch, piece: 0), BothLosses);
        Values(estimate).zero_().Add(gradients[0].Plus(gradients[1], -damping), 1.0 / batch.Count).Add(Values(coarse), damping);
        RecordLoss(losses[0], batch.Count);
    }

    public void Step(DeviceVector x, DeviceVector estimate, DeviceVector firstMoment, DeviceVector secondMoment, in NetworkStep step)
    {
        if (step.MatrixRate != 0)
            step.TakeWithMuon(((LayerModel)_model).MuonLayers, x, estimate, firstMoment, secondMoment);
        else
            step.Take(x, estimate, firstMoment, secondMoment);
    }

    public (double Loss, double Error) Validate(DeviceVector x, IExamples examples, Action poll, ScoreSink? sink = null)
    {
        using var scope = Backend.Enter();
        using var frozen = no_grad();
        var feed = new RowFeed(new ExampleRows(examples, Examples.IsSparse ? examples.Sparse : null), Backend, poll);
        var totals = Backend.Zeros(ScalarType.Float64, 3);
        for (int start = 0, end; start < feed.Count; start = end)
        {
            poll();
            using var pieceScope = NewDisposeScope();
            end = start + Math.Min(PieceRows, feed.Count - start);
            var piece = feed.Take(Batch.Whole(feed.Count), start, end);
            var outputs = _model.Predict(x, piece);
            float[] lines = sink is null ? [] : outputs.contiguous().view(-1).Download<float>().ToArray();
            for (int row = start, width = lines.Length / (end - start); row < end; row++)
                sink?.Invoke(row, lines.AsSpan((row - start) * width, width));
            var losses = Losses(outputs, piece.Labels).mul(piece.Weights);
            var mistakes = Mistakes(outputs, piece.Labels).mul(piece.Weights);
            totals.Add(stack([losses, mistakes, piece.Weights]).sum(1, type: ScalarType.Float64));
        }

        var sums = totals.Download<double>();
        double weight = sums[2];
        return weight > 0 ? (sums[0] / feed.Count, sums[1] / weight) : default;
    }

    protected override Func<Tensor> Prepare(in Batch batch, int start, int end)
    {
        var piece = TakeForTraining(batch, start, end);
        return () => Losses(_model.Forward(piece), piece.Labels).mul(piece.Weights).sum();
    }

    private RowPiece TakeForTraining(in Batch batch, int start, int end)
    {
        var piece = Examples.Take(batch, start, end);
        return Augmenter is null ? piece : new RowPiece(piece.Labels, piece.Weights, Augment(Augmenter, piece.Matrix, batch, start));
    }

    /// <summary>Only each image's source rows and columns go to the device, which gathers the pixels.</summary>
    private Tensor Augment(ImageAugmenter augmenter, Tensor features, in Batch batch, int start)
    {
        var (channels, height, width) = augmenter.Shape;
        var lines = new List<int>();
        for (int image = 0; image < features.size(0); image++)
        {
            var change = augmenter.Draw(batch, start + image);
            lines.AddRange(Enumerable.Range(0, height).Select(change.SourceRow));
            lines.AddRange(Enumerable.Range(0, width).Select(change.SourceColumn));
        }

        var sources = Backend.Upload(lines.ToArray()).view(-1, 1, 1, height + width);
        var images = features.reshape(-1, channels, height, width);
        images = images.gather(2, sources.narrow(3, 0, height).transpose(2, 3).expand_as(images));
        return images.gather(3, sources.narrow(3, height, width).expand_as(images)).view(-1);
    }

    private Tensor Losses(Tensor outputs, Tensor labels)
    {
        if (Loss is null)
            return UsualLosses(outputs, labels);
        if (Loss.Mistakes is { } mistakes)
            return outputs.log_softmax(1).add(_mistakes.LogChances(mistakes, labels)).logsumexp(1).neg();

        var scores = _task == LearningTask.Multiclass ? UsualLosses(outputs, labels).neg() : outputs.squeeze(1);
        var constant = scores.detach();
        var values = Loss.Value<ElementwiseTensor>(new(constant), new(labels)).Tensor;
        var slopes = Loss.Slope<ElementwiseTensor>(new(constant), new(labels)).Tensor;

        // The second term is zero, and hands autograd the loss's own slope, which is right at its kinks too.
        return values.Plus(scores.Plus(constant, -1).mul(slopes));
    }

    private Tensor UsualLosses(Tensor outputs, Tensor labels) => _task switch
    {
        LearningTask.Multiclass => nn.functional.cross_entropy(outputs, labels.@long(), reduction: nn.Reduction.None),
        LearningTask.Binary => nn.functional.binary_cross_entropy_with_logits(outputs.squeeze(1), labels, reduction: nn.Reduction.None),
        _ => nn.functional.mse_loss(outputs.squeeze(1), labels, nn.Reduction.None).Times(0.5),
    };

    private Tensor Mistakes(Tensor outputs, Tensor labels) => _task switch
    {
        LearningTask.Multiclass => outputs.argmax(1).ne(labels),
        LearningTask.Binary => outputs.squeeze(1).gt(zeros_like(labels)).ne(labels),
        _ => zeros_like(labels),
    };
}
