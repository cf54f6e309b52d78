using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>The Torch engine for networks: a model, the examples and the task's loss.</summary>
internal class TorchNetworkEngine : AutogradEngine, INetworkEngine<DeviceVector>
{
    private readonly INetworkModel _model;
    private readonly LearningTask _task;

    public TorchNetworkEngine(INetworkModel model, LearningTask task, IExamples examples, Backend backend, Workspace workspace)
        : base(model, backend, workspace.Poll)
    {
        (_model, _task, Examples) = (model, task, new ExampleFeed(examples, backend));
        Examples.Settle(workspace);
    }

    public ExampleFeed Examples { get; }

    public override int Count => Examples.Count;

    public float[] Buffers
    {
        get => _model.Buffers;
        set => _model.Buffers = value;
    }

    protected override int PieceRows => _model.PieceRows;

    public void Step(DeviceVector x, DeviceVector estimate, DeviceVector firstMoment, DeviceVector secondMoment, in NetworkStep step) =>
        step.Take(x, estimate, firstMoment, secondMoment);

    public (double Loss, double Error) Validate(DeviceVector x, IExamples examples, Action poll)
    {
        using var scope = Backend.Enter();
        using var frozen = no_grad();
        var feed = new ExampleFeed(examples, Backend);
        var totals = Backend.Zeros(ScalarType.Float64, 3);
        for (int start = 0, end; start < feed.Count; start = end)
        {
            poll();
            using var pieceScope = NewDisposeScope();
            end = start + Math.Min(PieceRows, feed.Count - start);
            var (features, labels, weights) = feed.Take(Batch.Whole(feed.Count), start, end);
            var outputs = _model.Predict(x, features);
            totals.Add(stack([Losses(outputs, labels).mul(weights), Mistakes(outputs, labels).mul(weights), weights]).sum(1, type: ScalarType.Float64));
        }

        return totals.Download<double>() is [var loss, var mistakes, > 0 and var weight] ? (loss / feed.Count, mistakes / weight) : default;
    }

    protected override Func<Tensor> Prepare(in Batch batch, int start, int end)
    {
        var (features, labels, weights) = Examples.Take(batch, start, end);
        return () => Losses(_model.Forward(features), labels).mul(weights).sum();
    }

    private Tensor Losses(Tensor outputs, Tensor labels) => _task switch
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
