using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Torch.Devices;
using static Microsoft.ML.Snvrg.Torch.Devices.TensorEngine;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>A <see cref="NetworkStep"/> as a few kernels on flat tensors, however many layers there are.</summary>
internal static class NetworkSteps
{
    public static void Take(
        this NetworkStep step, DeviceVector x, DeviceVector estimate, DeviceVector firstMoment, DeviceVector secondMoment)
    {
        using var scope = Backend.Enter();
        var gradient = step.L2 == 0 ? Values(estimate) : Values(estimate).Plus(Values(x), step.L2);
        var first = Values(firstMoment).Scale(step.FirstDecay).Add(gradient, step.FirstWeight);
        Values(x).narrow(0, 0, Values(x).NumberOfElements - step.FreeBiases).Scale(step.Shrink);
        if (!step.Adaptive)
        {
            Values(x).Add(first, -step.Rate);
            return;
        }

        var second = Values(secondMoment).Scale(step.SecondDecay).AddProduct(gradient, gradient, 1 - step.SecondDecay);
        Values(x).AddQuotient(first, second.sqrt().Plus(step.Epsilon), -step.Rate);
    }

    /// <summary>As <see cref="Take"/>, but the weights of <paramref name="layers"/> take a <see cref="Muon"/> step.</summary>
    public static void TakeWithMuon(
        this NetworkStep step,
        PlacedLayer[] layers,
        DeviceVector x,
        DeviceVector estimate,
        DeviceVector firstMoment,
        DeviceVector secondMoment)
    {
        static Tensor Matrix(Tensor vector, PlacedLayer layer)
        {
            var weights = vector.narrow(0, layer.WeightOffset, layer.WeightCount).view(layer.BiasCount, layer.FanIn);
            return layer.BiasCount > layer.FanIn ? weights : weights.t();
        }

        using var scope = Backend.Enter();
        var shrunk = Values(x).Times(step.Shrink);
        step.Take(x, estimate, firstMoment, secondMoment);
        var lookAhead = Values(firstMoment).Times(step.FirstDecay).Add(Values(estimate), step.FirstWeight);
        foreach (var layer in layers)
            Matrix(Values(x), layer)
                .copy_(Matrix(shrunk, layer).Plus(Orthogonalize(Matrix(lookAhead, layer)), -step.MatrixRate * Muon.StepScale(layer)));
    }

    private static Tensor Orthogonalize(Tensor x)
    {
        // The norm of XᵀX has fourth powers in it, so the entries are first brought near 1.
        x = x.div(x.abs().max().Plus(Muon.MinNorm));
        x = x.div(x.t().mm(x).norm().sqrt().Plus(Muon.MinNorm));
        foreach (var (a, b, c) in Muon.Polynomials)
        {
            var gram = x.t().mm(x);
            x = x.addmm(x, gram.addmm(gram, gram, beta: b, alpha: c), beta: a);
        }

        return x;
    }
}
