using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Torch.Devices;
using static Microsoft.ML.Snvrg.Torch.Devices.TensorEngine;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>A <see cref="NetworkStep"/> as a few kernels on flat tensors, however many layers there are.</summary>
internal static class NetworkSteps
{
    public static void Take(this NetworkStep step, DeviceVector x, DeviceVector estimate, DeviceVector firstMoment, DeviceVector secondMoment)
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
}
