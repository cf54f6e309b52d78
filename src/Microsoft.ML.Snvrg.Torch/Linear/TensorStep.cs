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
    private bool _isJoint;
    private float _sign;
    private Regularizer? _regularizer;

    public void Regularize(Regularizer regularizer)
    {
        _regularizer = regularizer;
        _l2.copy_(backend.Upload(regularizer.L2));
        _penaltyScale.copy_(backend.Upload(regularizer.PenaltyScale));
    }

    public void Precondition(OutputPreconditioner[] preconditioners, FactorRows? joint)
    {
        backend.Release(_factors);
        (_factors, _isJoint) = (null, joint is not null);
        if (joint is not null)
        {
            _factors = backend.Own(backend.Upload(Pack([joint], layout.Length)));
            return;
        }

        _mean.view(-1).copy_(backend.Upload([.. preconditioners.SelectMany(preconditioner => preconditioner.Mean)]));
        _diagonal.view(-1).copy_(backend.Upload([.. preconditioners.SelectMany(DiagonalWithBias)]));
        _sign = preconditioners[0].Sign;
        if (preconditioners[0].Factors.Count > 0)
            _factors = backend.Own(backend.Upload(Pack(Array.ConvertAll(preconditioners, own => own.Factors), layout.Stride)));
    }

    public void Take(Tensor x, Tensor estimate, float stepSize)
    {
        var slopes = _regularizer!.Slope(new ElementwiseTensor(x), new ElementwiseTensor(_penaltyScale));
        var gradient = estimate.PlusProduct(_l2, x);
        if (_regularizer.IsSmooth && !slopes.IsZero)
            gradient.Add(slopes.Unscaled.copysign(x), Math.Abs(slopes.Factor));
        if (_isJoint)
        {
            x.Add(Project(gradient.view(1, -1)).view(layout.Outputs, -1), -stepSize);
            return;
        }

        gradient.AddProduct(_mean, estimate.narrow(1, layout.Bias, 1), -1);
        var next = x.PlusProduct(_diagonal, gradient, -stepSize);
        if (_factors is not null)
            next.Add(Project(gradient), -stepSize * _sign);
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

    private Tensor Project(Tensor gradient) => gradient.unsqueeze(1).bmm(_factors!.transpose(1, 2)).bmm(_factors).squeeze(1);

    /// <summary>[matrices, factors, length], with the short rows of a triangle filled up with zeros.</summary>
    private static Tensor Pack(FactorRows[] matrices, int length)
    {
        var host = Backend.HostTensor(ScalarType.Float32, matrices.Length, matrices[0].Count, length).zero_();
        foreach (var (matrix, factors) in matrices.Index())
        {
            var rows = host[matrix].Span<float>();
            for (int k = 0; k < factors.Count; k++)
                factors[k].CopyTo(rows.Slice(k * length, length));
        }

        return host;
    }
}
