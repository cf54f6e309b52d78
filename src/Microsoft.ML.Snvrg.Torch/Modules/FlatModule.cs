using Microsoft.ML.Snvrg.Engines;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Networks;

namespace Microsoft.ML.Snvrg.Torch.Modules;

/// <summary>
/// A module whose trainable parameters have been made views of one tensor, so that one copy moves it to any point.
/// Its buffers are gathered likewise, a tensor for each element type.
/// </summary>
internal sealed class FlatModule : IDifferentiable
{
    private readonly Device _device;
    private readonly Tensor[] _trainable;
    private readonly Tensor[] _buffers;

    public FlatModule(nn.Module module, Backend backend)
    {
        (_device, _trainable) = (backend.Device, TrainableParameters(module));
        using var frozen = no_grad();
        Parameters = backend.Own(Gather(_trainable));
        _buffers = [.. module.buffers().GroupBy(buffer => (buffer.dtype, buffer.device_type, buffer.device_index)).Select(group => backend.Own(Gather([.. group])))];
    }

    /// <summary>The parameters that are not frozen, end to end. A tied parameter occurs once.</summary>
    public Tensor Parameters { get; }

    public int Dimension => (int)Parameters.NumberOfElements;

    /// <summary>The parameters that are not frozen. Throws if they cannot be one vector.</summary>
    public static Tensor[] TrainableParameters(nn.Module module)
    {
        var trainable = module.named_parameters().Where(named => named.parameter.requires_grad).ToList();
        if (trainable.Count == 0)
            throw new ArgumentException($"The module {module.GetName()} has no parameter to train. Call RegisterComponents() at the end of its constructor, and leave some parameter unfrozen.");
        var (firstName, first) = trainable[0];
        foreach (var (name, parameter) in trainable)
        {
            if (parameter.dtype != ScalarType.Float32)
                throw new ArgumentException($"The module's parameter '{name}' is {parameter.dtype}, but those to be trained must be Float32.");
            if ((parameter.device_type, parameter.device_index) != (first.device_type, first.device_index))
                throw new ArgumentException($"The module's parameter '{name}' is on {parameter.device} and '{firstName}' on {first.device}. Put them on one device.");
        }

        if (trainable.Sum(named => named.parameter.NumberOfElements) is > ModuleLimits.Parameters and var count)
            throw new ArgumentException(FormattableString.Invariant($"The module has {count} parameters to train, and the limit is {ModuleLimits.Parameters}."));
        return [.. trainable.Select(named => named.parameter)];
    }

    /// <summary>Drops gradients that other code has left on the parameters, which the next backward pass would add to.</summary>
    public void ForgetGradients()
    {
        foreach (var parameter in _trainable)
            parameter.grad = null;
    }

    public void MoveTo(DeviceVector point) => Parameters.copy_(TensorEngine.Values(point));

    public (Tensor Loss, Tensor Gradient) Differentiate(DeviceVector point, Func<Tensor> loss, ulong noise, bool isReference)
    {
        MoveTo(point);
        var statistics = isReference ? Array.ConvertAll(_buffers, buffer => buffer.clone()) : [];
        try
        {
            var value = DefaultGenerator.Seeded(noise, _device, loss);
            if (!value.requires_grad)
                throw new InvalidOperationException("The loss depends on none of the module's trainable parameters. Look for a detach() or no_grad() on the way to it.");
            return (value.detach(), Backward.Gradient(value, _trainable));
        }
        finally
        {
            for (int i = 0; i < statistics.Length; i++)
                _buffers[i].copy_(statistics[i]);
        }
    }

    private static Tensor Gather(Tensor[] tensors)
    {
        var flat = cat(Array.ConvertAll(tensors, tensor => tensor.reshape(-1)));
        long offset = 0;
        foreach (var tensor in tensors)
        {
            tensor.set_(flat.narrow(0, offset, tensor.NumberOfElements).view(tensor.shape));
            offset += tensor.NumberOfElements;
        }

        return flat;
    }
}
