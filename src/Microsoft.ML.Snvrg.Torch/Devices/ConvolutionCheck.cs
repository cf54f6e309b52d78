using System.Runtime.InteropServices;

namespace Microsoft.ML.Snvrg.Torch.Devices;

/// <summary>
/// Finds out whether libtorch's Float32 convolutions are right on this processor. Those of libtorch 2.10, which come from oneDNN,
/// were wrong on an AMD EPYC at channel counts that it pads to a block of 8 or 16. Float64 never goes through oneDNN, so it is the
/// reference.
/// </summary>
internal static class ConvolutionCheck
{
    /// <summary>As a share of the largest value. Rounding was measured at under a hundredth of this.</summary>
    private const double Tolerance = 1e-3;

    /// <summary>libtorch keeps a single small image away from oneDNN. From 16 rows on, no convolution is kept away.</summary>
    private const int Rows = 16;

    private const int Side = 4;
    private const int KernelSize = 3;

    /// <summary>
    /// The kinds that were wrong, each at the counts that were: 17 and 20 channels in outputs, and 14 filters in the inputs' gradient.
    /// </summary>
    private static readonly Case[] Cases =
    [
        new(Dimensions: 1, Channels: 20, Filters: 20),
        new(Dimensions: 2, Channels: 17, Filters: 14),
        new(Dimensions: 2, Channels: 20, Filters: 17),
        new(Dimensions: 3, Channels: 17, Filters: 20),
        new(Dimensions: 2, Channels: 20, Filters: 17, IsTransposed: true),
    ];

    /// <summary>Whether every case gives the right outputs and gradients, under libtorch's present settings.</summary>
    /// <param name="convolve">The convolution to check, if not libtorch's own.</param>
    public static bool Passes(Func<Case, Tensor, Tensor, Tensor>? convolve = null) =>
        Array.TrueForAll(Cases, @case => IsRight(@case, convolve ?? Convolve));

    public static Tensor Convolve(Case @case, Tensor inputs, Tensor weights) => @case switch
    {
        { IsTransposed: true } => nn.functional.conv_transpose2d(inputs, weights),
        { Dimensions: 1 } => nn.functional.conv1d(inputs, weights),
        { Dimensions: 2 } => nn.functional.conv2d(inputs, weights),
        _ => nn.functional.conv3d(inputs, weights),
    };

    private static bool IsRight(Case @case, Func<Case, Tensor, Tensor, Tensor> convolve)
    {
        using var scope = Backend.Enter();
        var expected = Results(@case, ScalarType.Float64, Convolve);
        bool Agrees()
        {
            using var runScope = NewDisposeScope();
            return Results(@case, ScalarType.Float32, convolve).Zip(expected).All(pair => IsClose(pair.First, pair.Second));
        }

        try
        {
            // Twice, so that the second run gets memory that the first has used: padding that is left unset may be zero in fresh memory.
            return Agrees() && Agrees();
        }
        catch (ExternalException)
        {
            return false;
        }
    }

    /// <summary>The outputs, and the gradients with respect to the inputs and the weights.</summary>
    private static Tensor[] Results(Case @case, ScalarType type, Func<Case, Tensor, Tensor, Tensor> convolve)
    {
        long[] channels = @case.IsTransposed ? [@case.Channels, @case.Filters] : [@case.Filters, @case.Channels];
        var inputs = Noise([Rows, @case.Channels, .. Enumerable.Repeat(Side, @case.Dimensions)], type).requires_grad_();
        var weights = Noise([.. channels, .. Enumerable.Repeat(KernelSize, @case.Dimensions)], type).requires_grad_();
        var outputs = convolve(@case, inputs, weights);
        outputs.mul(Noise(outputs.shape, type)).sum().backward();
        return [outputs.detach(), inputs.grad!, weights.grad!];
    }

    /// <summary>Values from −1 to 1 with no pattern. They draw on no generator, whose state is the user's.</summary>
    private static Tensor Noise(long[] shape, ScalarType type)
    {
        var numbers = Tensors.Sequence(1, shape.Aggregate((product, length) => product * length), CPU).@double();
        return numbers.mul(numbers).sin().to(type).view(shape).detach();
    }

    // False for NaN too.
    private static bool IsClose(Tensor actual, Tensor expected) =>
        actual.@double().Plus(expected, -1).abs().max().ToDouble() <= Tolerance * expected.abs().max().ToDouble();

    internal sealed record Case(int Dimensions, int Channels, int Filters, bool IsTransposed = false);
}
