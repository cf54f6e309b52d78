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

    public TorchNetworkEngine(INetworkModel model, LearningTask task, IExamples examples, Backend backend, Workspace workspace)
        : base(model, backend, workspace.Poll)
    {
        _model = model;
        _task = task;
        Examples = RowFeed.ResidentIfRoom(new ExampleRows(examples), Dimension, backend, workspace);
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

    protected override int PieceRows => _model.PieceRows;

    public void Step(DeviceVector x, DeviceVector estimate, DeviceVector firstMoment, DeviceVector secondMoment, in NetworkStep step)
    {
        if (step.MatrixRate != 0)
            step.TakeWithMuon(((LayerModel)_model).MuonLayers, x, estimate, firstMoment, secondMoment);
        else
            step.Take(x, estimate, firstMoment, secondMoment);
    }

    public (double Loss, double Error) Validate(DeviceVector x, IExamples examples, Action poll)
    {
        using var scope = Backend.Enter();
        using var frozen = no_grad();
        var feed = new RowFeed(new ExampleRows(examples), Backend, poll);
        var totals = Backend.Zeros(ScalarType.Float64, 3);
        for (int start = 0, end; start < feed.Count; start = end)
        {
            poll();
            using var pieceScope = NewDisposeScope();
            end = start + Math.Min(PieceRows, feed.Count - start);
            var piece = feed.Take(Batch.Whole(feed.Count), start, end);
            var outputs = _model.Predict(x, piece.Matrix);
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
        var piece = Examples.Take(batch, start, end);
        var features = Augmenter is null ? piece.Matrix : Augment(Augmenter, piece.Matrix, batch, start, end);
        return () => Losses(_model.Forward(features), piece.Labels).mul(piece.Weights).sum();
    }

    /// <summary>Only each image's source rows and columns go to the device, which gathers the pixels.</summary>
    private Tensor Augment(ImageAugmenter augmenter, Tensor features, in Batch batch, int start, int end)
    {
        var (channels, height, width) = augmenter.Shape;
        List<int> rows = [], columns = [];
        for (int position = start; position < end; position++)
        {
            var change = augmenter.Draw(batch, position);
            rows.AddRange(Enumerable.Range(0, height).Select(change.SourceRow));
            columns.AddRange(Enumerable.Range(0, width).Select(change.SourceColumn));
        }

        var images = features.reshape(-1, channels, height, width);
        images = images.gather(2, Backend.Upload(rows.ToArray()).view(-1, 1, height, 1).expand_as(images));
        return images.gather(3, Backend.Upload(columns.ToArray()).view(-1, 1, 1, width).expand_as(images)).flatten(1);
    }

    private Tensor Losses(Tensor outputs, Tensor labels)
    {
        if (Loss is null)
            return UsualLosses(outputs, labels);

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
