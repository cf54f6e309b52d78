using System.Runtime.InteropServices;
using TorchSharp.Modules;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>
/// The memory order that keeps convolutions right. On the CPU, libtorch 2.10 pads channels in the usual order to blocks of
/// 8 or 16, and has been seen to return wrong sums over a padded block: outputs when the input channels are padded,
/// and input gradients when the filters are. With the channels last, in the weights or the input, nothing is padded.
/// </summary>
internal static class ChannelsLast
{
    private const int NarrowBlock = 8;
    private const int WideBlock = 16;

    /// <summary>The same [first, channels, rows, columns] values, with the channels last in memory.</summary>
    public static Tensor Of(Tensor values)
    {
        // Going through one dimension gives sides of length 1 the strides by which libtorch knows this order.
        long[] shape = values.shape;
        return values.permute(0, 2, 3, 1).reshape(-1).view(shape[0], shape[2], shape[3], shape[1]).permute(0, 3, 1, 2);
    }

    /// <summary>Reorders the weights of those of a module's convolutions that would go wrong. The others are left, since <c>view</c> refuses the reordered outputs.</summary>
    public static void Protect(nn.Module module)
    {
        if (!OperatingSystem.IsLinux() || RuntimeInformation.ProcessArchitecture != Architecture.X64)
            return;

        // Few channels are read as they are, and nothing asks for the gradient of the first layer's input.
        var first = module.parameters().FirstOrDefault();
        bool GoesWrong(Conv2d layer) =>
            layer.weight.shape is [var filters, var channels, _, _]
            && ((channels > NarrowBlock && channels % WideBlock != 0) || (filters % WideBlock != 0 && !layer.parameters().Any(own => ReferenceEquals(own, first))));

        var layers = module.modules().OfType<Conv2d>().Where(layer => layer.weight is { device_type: DeviceType.CPU }).ToList();
        if (layers.Exists(GoesWrong) && layers.Exists(OverrunsWithChannelsLast))
        {
            throw new NotSupportedException(
                $"libtorch's CPU kernels cannot be trusted with this module: it has a strided 1 x 1 convolution of under {WideBlock} channels, and channel counts that are not multiples of {WideBlock}. Use multiples of {WideBlock}.");
        }

        using var scope = NewDisposeScope();
        using var frozen = no_grad();
        foreach (var layer in layers.Where(GoesWrong))
            layer.weight.set_(Of(layer.weight.detach()));
    }

    // One layer's order passes on to the next through its outputs, so a single such layer rules the order out.
    private static bool OverrunsWithChannelsLast(Conv2d layer) => layer.weight.shape is [_, < WideBlock, 1, 1] && layer.stride.Any(step => step > 1);
}
