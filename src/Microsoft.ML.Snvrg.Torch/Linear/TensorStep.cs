using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Linear;

/// <summary>
/// The step that <see cref="ILinearEngine{TVector}"/> spells out, for all outputs at once. Vectors are [outputs, stride].
/// </summary>
internal sealed class TensorStep(Layout layout, Backend backend)
{
    private readonly Tensor _l2 = backend.Own(backend.Zeros(ScalarType.Float32, layout.Stride));
    private readonly Tensor _penaltyScale = backend.Own(backend.Zeros(ScalarType.Float32, layout.Stride));
    private readonly Tensor _mean = backend.Own(backend.Zeros(ScalarType.Float32, layout.Outputs, layout.Stride));
    private readonly Tensor _diagonal = backend.Own(backend.Zeros(ScalarType.Float32, layout.Outputs, layout.Stride));
    private Tensor? _factors;
    private float _sign;
    private Regularizer? _regularizer;

    public void Regularize(Regularizer regularizer)
    {
        _regularizer = regularizer;
        _l2.copy_(backend.Upload(regularizer.L2));
        _penaltyScale.copy_(backend.Upload(regularizer.PenaltyScale));
    }

    public void Precondition(OutputPreconditioner[] preconditioners)
    {
        _mean.view(-1).copy_(backend.Upload([.. preconditioners.SelectMany(preconditioner => preconditioner.Mean)]));
        _diagonal.view(-1).copy_(backend.Upload([.. preconditioners.SelectMany(DiagonalWithBias)]));
        backend.Release(_factors);
        _factors = null;
        _sign = preconditioners[0].Sign;
        if (preconditioners[0].Factors.Count > 0)
            _factors = backend.Own(backend.Upload(PackFactors(preconditioners)));
    }

    public void Take(Tensor x, Tensor estimate, float stepSize)
    {
        var slopes = _regularizer!.Slope(new ElementwiseTensor(x), new ElementwiseTensor(_penaltyScale));
        var gradient = estimate.PlusProduct(_l2, x).AddProduct(_mean, estimate.narrow(1, layout.Bias, 1), -1);
        if (_regularizer.IsSmooth && !slopes.IsZero)
            gradient.Add(slopes.Unscaled.copysign(x), Math.Abs(slopes.Factor));

        var next = x.PlusProduct(_diagonal, gradient, -stepSize);
        if (_factors is not null)
            next.Add(gradient.unsqueeze(1).bmm(_factors.transpose(1, 2)).bmm(_factors).squeeze(1), -stepSize * _sign);
        if (!_regularizer.IsSmooth && !slopes.IsZero)
        {
            // Soft thresholding: the proximal step of the penalty's tangent.
            var threshold = (stepSize * slopes * new ElementwiseTensor(_diagonal)).Tensor;
            next.Add(next.clamp(threshold.neg(), threshold), -1);
        }

        var meanOfMove = next.Plus(x, -1).unsqueeze(1).bmm(_mean.unsqueeze(2)).squeeze(2);
        next.narrow(1, layout.Bias, 1).Add(meanOfMove, -1);
        x.copy_(next);
    }

    /// <summary>The bias has no penalty, mean or factors, so its own step is just one more entry of the diagonal.</summary>
    private float[] DiagonalWithBias(OutputPreconditioner preconditioner)
    {
        float[] diagonal = [.. preconditioner.Diagonal];
        diagonal[layout.Bias] = preconditioner.InverseBiasCurvature;
        return diagonal;
    }

    /// <summary>[outputs, factors, stride], with the short rows of a triangle filled up with zeros.</summary>
    private Tensor PackFactors(OutputPreconditioner[] preconditioners)
    {
        var host = Backend.HostTensor(ScalarType.Float32, layout.Outputs, preconditioners[0].Factors.Count, layout.Stride).zero_();
        for (int output = 0; output < preconditioners.Length; output++)
        {
            var factors = preconditioners[output].Factors;
            var rows = host[output].Span<float>();
            for (int k = 0; k < factors.Count; k++)
                factors[k].CopyTo(rows.Slice(k * layout.Stride, layout.Stride));
        }

        return host;
    }
}
