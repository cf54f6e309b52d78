using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Rows;

namespace Microsoft.ML.Snvrg.Torch.Linear;

/// <summary>
/// The Torch engine for linear models. It needs no autograd: one product scores a piece at both points of a correction,
/// and a second adds the difference of their gradients.
/// </summary>
internal sealed class TorchLinearEngine : TensorEngine, ILinearEngine<DeviceVector>
{
    private readonly RowStore _store;
    private readonly Layout _layout;
    private readonly Workspace _workspace;
    private readonly TensorStep _step;
    private readonly DeviceMistakes _mistakes;
    private LossFunction _loss = LossFunction.Of(default(SquaredLoss));
    private RowFeed? _pool;

    public TorchLinearEngine(RowStore rows, Layout layout, Backend backend, Workspace workspace)
        : base(backend, layout.Length)
    {
        _store = rows;
        _layout = layout;
        _workspace = workspace;
        _step = new TensorStep(layout, backend);
        _mistakes = new DeviceMistakes(backend);
    }

    /// <summary>Made at first use, since the trainer may rescale the labels after it has made the engine.</summary>
    public RowFeed Rows => field ??= Feed(_store);

    public override int Count => _pool?.Count ?? _store.Count;

    public override bool WantsBatchesAhead => (_pool ?? Rows).WantsBatchesAhead;

    public float StepSize { get; set; }

    public override void Announce(Span<Batch> batches) => (_pool ?? Rows).Announce(batches);

    public void SetObjective(LossFunction loss, Regularizer regularizer)
    {
        using var scope = Backend.Enter();
        _loss = loss;
        _step.Regularize(regularizer);
    }

    public void Precondition(OutputPreconditioner[] preconditioners, FactorRows? joint = null)
    {
        using var scope = Backend.Enter();
        _step.Precondition(preconditioners, joint);
    }

    public void DrawFrom(RowStore pool)
    {
        _pool?.Dispose();
        _pool = Feed(pool);
    }

    public void Step(DeviceVector x, DeviceVector estimate)
    {
        using var scope = Backend.Enter();
        _step.Take(AsMatrix(x), AsMatrix(estimate), StepSize);
    }

    /// <summary>All in double precision, since the solver tells convergence from small differences of these.</summary>
    public double Evaluate(DeviceVector x, DeviceVector gradient)
    {
        using var scope = Backend.Enter();
        var model = AsMatrix(x).@double();
        var sums = zeros_like(model);
        var total = Backend.Zeros(ScalarType.Float64, 1);
        Rows.Visit(Batch.Whole(Rows.Count), _layout.Outputs, piece =>
        {
            piece = piece.InDouble();
            var (slopes, factor) = Slopes(piece, piece.Score(model), total);
            piece.AddTo(sums, slopes[0].Scale(factor), factor: 1);
        });

        double share = 1.0 / Math.Max(1, Rows.Count);
        AsMatrix(gradient).copy_(sums.Scale(share));
        return total.Download<double>()[0] * share;
    }

    public override void Gradient(in Batch batch, DeviceVector x, DeviceVector estimate)
    {
        using var scope = Backend.Enter();
        var model = AsMatrix(x);
        var sums = AsMatrix(estimate).zero_();
        int count = batch.Count;
        (_pool ?? Rows).Visit(batch, _layout.Outputs, piece =>
        {
            var (slopes, factor) = Slopes(piece, piece.Score(model));
            piece.AddTo(sums, slopes[0], factor / count);
        });
    }

    public override void Correct(
        in Batch batch, DeviceVector x, DeviceVector reference, DeviceVector coarse, float damping, DeviceVector estimate)
    {
        using var scope = Backend.Enter();
        var models = cat([AsMatrix(x), AsMatrix(reference)]);
        var sums = AsMatrix(estimate).zero_();
        int count = batch.Count;
        (_pool ?? Rows).Visit(batch, _layout.Outputs, piece =>
        {
            var (slopes, factor) = Slopes(piece, piece.Score(models));
            piece.AddTo(sums, slopes[0].Plus(slopes[1], -damping), factor / count);
        });
        sums.Add(AsMatrix(coarse), damping);
    }

    private RowFeed Feed(RowStore rows) => RowFeed.ResidentIfRoom(new LinearRows(rows, _layout), Dimension, Backend, _workspace);

    private Tensor AsMatrix(DeviceVector vector) => Values(vector).view(_layout.Outputs, _layout.Stride);

    /// <summary>
    /// The weighted loss's slopes with respect to the scores, [points, outputs, rows], over a factor. Adds the loss itself to
    /// <paramref name="total"/>.
    /// </summary>
    private (Tensor Slopes, double Factor) Slopes(RowPiece piece, Tensor scores, Tensor? total = null)
    {
        scores = scores.view(-1, _layout.Outputs, scores.size(1));
        if (_layout.Outputs == 1)
            return Differentiate(piece, scores, total);

        var logProbabilities = scores.log_softmax(1);
        if (_loss.Mistakes is { } mistakes)
        {
            var joint = logProbabilities.add(_mistakes.LogChances(mistakes, piece.Labels).t());
            total?.Add(joint.logsumexp(1).mul(piece.Weights).sum(), -1);
            return (logProbabilities.exp_().Plus(joint.softmax(1), -1).mul(piece.Weights), 1);
        }

        // The loss is of log p_y, whose slope with respect to the score of class c is [c = y] − p_c.
        var classes = piece.Labels.@long().expand(scores.size(0), 1, -1);
        var (slopes, factor) = Differentiate(piece, logProbabilities.gather(1, classes), total);
        return (logProbabilities.exp_().mul_(slopes).scatter_add_(1, classes, slopes.neg()), -factor);
    }

    private (Tensor Slopes, double Factor) Differentiate(RowPiece piece, Tensor inputs, Tensor? total)
    {
        var input = new ElementwiseTensor(inputs);
        var labels = new ElementwiseTensor(piece.Labels);
        var weights = new ElementwiseTensor(piece.Weights);
        if (total is not null && weights * _loss.Value(input, labels) is { IsZero: false } values)
            total.Add(values.Unscaled.sum(), values.Factor);

        // A slope that is constant has lost the points' dimension.
        var slopes = weights * _loss.Slope(input, labels);
        return ((slopes.IsZero ? piece.Weights : slopes.Unscaled).expand_as(inputs), slopes.Factor);
    }
}
