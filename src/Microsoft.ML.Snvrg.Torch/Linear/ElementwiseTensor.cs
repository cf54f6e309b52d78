using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Linear;

/// <summary>A tensor for the losses and penalties to compute on. A constant stays a number, since a tensor of it would need a copy to the device.</summary>
internal readonly struct ElementwiseTensor : IElementwise<ElementwiseTensor>
{
    private readonly Tensor? _tensor;
    private readonly double _constant;

    public ElementwiseTensor(Tensor tensor) => _tensor = tensor;

    private ElementwiseTensor(double constant) => _constant = constant;

    /// <summary>The values, which must not be a constant.</summary>
    public Tensor Tensor => _tensor ?? throw new InvalidOperationException("A constant has no shape.");

    public static implicit operator ElementwiseTensor(float value) => new((double)value);

    public static ElementwiseTensor operator -(ElementwiseTensor x) => x.Map(static x => -x, static x => x.neg());

    public static ElementwiseTensor operator +(ElementwiseTensor x, ElementwiseTensor y) => Commute(x, y, static (x, y) => x + y, Tensors.Plus, static (x, y) => x.Plus(y));

    public static ElementwiseTensor operator -(ElementwiseTensor x, ElementwiseTensor y) => x._tensor is { } left && y._tensor is { } right ? new(left.Plus(right, -1)) : x + -y;

    public static ElementwiseTensor operator *(ElementwiseTensor x, ElementwiseTensor y) => Commute(x, y, static (x, y) => x * y, Tensors.Times, static (x, y) => x.mul(y));

    public static ElementwiseTensor operator /(ElementwiseTensor x, ElementwiseTensor y) =>
        x._tensor is { } left && y._tensor is { } right ? new(left.div(right)) : x * y.Map(static y => 1 / y, static y => y.reciprocal());

    public static ElementwiseTensor Abs(ElementwiseTensor x) => x.Map(Math.Abs, static x => x.abs());

    public static ElementwiseTensor Min(ElementwiseTensor x, ElementwiseTensor y) =>
        Commute(x, y, Math.Min, static (x, y) => x.With(y, static (x, max) => x.clamp_max(max)), static (x, y) => x.minimum(y));

    public static ElementwiseTensor Max(ElementwiseTensor x, ElementwiseTensor y) =>
        Commute(x, y, Math.Max, static (x, y) => x.With(y, static (x, min) => x.clamp_min(min)), static (x, y) => x.maximum(y));

    public static ElementwiseTensor Exp(ElementwiseTensor x) => x.Map(Math.Exp, static x => x.exp());

    public static ElementwiseTensor LogP1(ElementwiseTensor x) => x.Map(double.LogP1, static x => x.log1p());

    public static ElementwiseTensor Sigmoid(ElementwiseTensor x) => x.Map(static x => 1 / (1 + Math.Exp(-x)), static x => x.sigmoid());

    private static ElementwiseTensor Commute(
        ElementwiseTensor x, ElementwiseTensor y, Func<double, double, double> ofConstants, Func<Tensor, double, Tensor> mixed, Func<Tensor, Tensor, Tensor> ofTensors) =>
        (x._tensor, y._tensor) switch
        {
            ({ } left, { } right) => new(ofTensors(left, right)),
            ({ } left, null) => new(mixed(left, y._constant)),
            (null, { } right) => new(mixed(right, x._constant)),
            _ => new(ofConstants(x._constant, y._constant)),
        };

    private ElementwiseTensor Map(Func<double, double> ofConstant, Func<Tensor, Tensor> ofTensor) => _tensor is null ? new(ofConstant(_constant)) : new(ofTensor(_tensor));
}
