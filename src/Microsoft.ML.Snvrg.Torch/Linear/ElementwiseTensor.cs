using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Linear;

/// <summary>
/// A tensor for the losses and penalties to compute on, held as factor · (tensor + offset). Arithmetic with a constant changes
/// only the two numbers, and so launches no kernel. With no tensor, the value is the factor.
/// </summary>
internal readonly struct ElementwiseTensor : IElementwise<ElementwiseTensor>
{
    /// <summary>A factor beyond this or its inverse is multiplied in, so that the tensor stays far from overflow. Chosen by hand.</summary>
    private const double MaxFactor = 1 << 20;

    private readonly Source? _source;
    private readonly double _factor;
    private readonly double _offset;

    public ElementwiseTensor(Tensor tensor)
        : this(new Source(tensor), 1, 0)
    {
    }

    private ElementwiseTensor(Source? source, double factor, double offset)
    {
        _source = source;
        _factor = factor;
        _offset = offset;
    }

    /// <summary>Whether this is the constant 0, as a product with 0 is.</summary>
    public bool IsZero => _factor == 0;

    /// <summary>What <see cref="Unscaled"/> must be multiplied by. A caller can often pass it to its next operation for free.</summary>
    public double Factor => _factor;

    /// <summary>The values over <see cref="Factor"/>. They must not be a constant.</summary>
    public Tensor Unscaled => _source?.Plus(_offset) ?? throw new InvalidOperationException("A constant has no shape.");

    /// <summary>The values, which must not be a constant.</summary>
    public Tensor Tensor => _factor == 1 ? Unscaled : Unscaled.Times(_factor);

    private bool IsConstant => _source is null;

    public static implicit operator ElementwiseTensor(float value) => Constant(value);

    public static ElementwiseTensor operator -(ElementwiseTensor x) => x.Times(-1);

    public static ElementwiseTensor operator +(ElementwiseTensor x, ElementwiseTensor y)
    {
        if (x.IsConstant || y.IsConstant)
            return x.IsConstant ? y.Plus(x._factor) : x.Plus(y._factor);

        var sum = x._source == y._source
            ? new ElementwiseTensor(x._source, 1, 0).Times(x._factor + y._factor)
            : Scaled(x._source!.Tensor.Plus(y._source!.Tensor, y._factor / x._factor), x._factor);
        return sum.Plus((x._factor * x._offset) + (y._factor * y._offset));
    }

    public static ElementwiseTensor operator -(ElementwiseTensor x, ElementwiseTensor y) => x + -y;

    public static ElementwiseTensor operator *(ElementwiseTensor x, ElementwiseTensor y)
    {
        if (x.IsConstant || y.IsConstant)
            return x.IsConstant ? y.Times(x._factor) : x.Times(y._factor);
        return Scaled(x.Unscaled.mul(y.Unscaled), x._factor * y._factor);
    }

    public static ElementwiseTensor operator /(ElementwiseTensor x, ElementwiseTensor y)
    {
        if (y.IsConstant)
            return x.Times(1 / y._factor);
        return Scaled(x.IsConstant ? y.Unscaled.reciprocal() : x.Unscaled.div(y.Unscaled), x._factor / y._factor);
    }

    public static ElementwiseTensor Abs(ElementwiseTensor x) =>
        x.IsConstant ? Constant(Math.Abs(x._factor)) : Scaled(x.Unscaled.abs(), Math.Abs(x._factor));

    public static ElementwiseTensor Min(ElementwiseTensor x, ElementwiseTensor y) => -Max(-x, -y);

    public static ElementwiseTensor Max(ElementwiseTensor x, ElementwiseTensor y) => (x.IsConstant, y.IsConstant) switch
    {
        (true, true) => Constant(Math.Max(x._factor, y._factor)),
        (true, false) => y.AtLeast(x._factor),
        (false, true) => x.AtLeast(y._factor),
        _ => new(x.Tensor.maximum(y.Tensor)),
    };

    public static ElementwiseTensor Exp(ElementwiseTensor x) => x.IsConstant ? Constant(Math.Exp(x._factor)) : new(x.Tensor.exp());

    public static ElementwiseTensor LogP1(ElementwiseTensor x) => x.IsConstant ? Constant(double.LogP1(x._factor)) : new(x.Tensor.log1p());

    public static ElementwiseTensor Sigmoid(ElementwiseTensor x) =>
        x.IsConstant ? Constant(1 / (1 + Math.Exp(-x._factor))) : new(x.Tensor.sigmoid());

    private static ElementwiseTensor Constant(double value) => new(null, value, 0);

    private static ElementwiseTensor Scaled(Tensor tensor, double factor) => new ElementwiseTensor(tensor).Times(factor);

    private ElementwiseTensor Plus(double term) =>
        IsConstant ? Constant(_factor + term) : new(_source, _factor, _offset + (term / _factor));

    private ElementwiseTensor Times(double multiplier)
    {
        double factor = _factor * multiplier;
        if (IsConstant || factor == 0)
            return Constant(factor);
        return Math.Abs(factor) is >= 1 / MaxFactor and <= MaxFactor ? new(_source, factor, _offset) : new(Unscaled.Times(factor));
    }

    private ElementwiseTensor AtLeast(double floor)
    {
        // libtorch refuses a bound that a float cannot hold.
        using Scalar bound = Math.Clamp(floor / _factor, float.MinValue, float.MaxValue);
        return Scaled(_factor > 0 ? Unscaled.clamp_min(bound) : Unscaled.clamp_max(bound), _factor);
    }

    /// <summary>A tensor that remembers its last sum with an offset, since a formula often uses one value twice.</summary>
    private sealed class Source(Tensor tensor)
    {
        private (double Offset, Tensor Sum) _last = (0, tensor);

        public Tensor Tensor { get; } = tensor;

        public Tensor Plus(double offset)
        {
            if (offset != _last.Offset)
                _last = (offset, offset == 0 ? Tensor : Tensor.Plus(offset));
            return _last.Sum;
        }
    }
}
