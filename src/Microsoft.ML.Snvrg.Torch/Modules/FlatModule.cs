using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Networks;
using TorchSharp.Modules;

namespace Microsoft.ML.Snvrg.Torch.Modules;

/// <summary>
/// A module whose trainable parameters have been made views of one tensor, so that one copy moves it to any point.
/// Its buffers are gathered likewise, a tensor for each element type. The parameters of a recurrent layer keep their
/// own memory and are copied one by one: cuDNN wants them in its own layout, and otherwise warns and copies them at every call.
/// </summary>
internal sealed class FlatModule : IDifferentiable
{
    /// <summary>Part of libtorch's error. Whether a gradient has to pass through a layer is known only in the backward pass.</summary>
    private const string CudnnRefusal = "RNN backward can only be called in training mode";

    private readonly Device _device;
    private readonly Tensor[] _trainable;
    private readonly Tensor[] _buffers;
    private readonly Tensor _parameters;
    private readonly List<(Tensor Own, Tensor Slot)> _separate = [];

    public FlatModule(nn.Module module, Backend backend)
    {
        _device = backend.Device;
        _trainable = TrainableParameters(module);
        var recurrent = module.modules().Prepend(module).Where(TryFlattenRecurrent).SelectMany(layer => layer.parameters())
            .Select(parameter => parameter.Handle).ToHashSet();
        using var frozen = no_grad();
        _parameters = backend.Own(Gather(_trainable, (parameter, slot) =>
        {
            if (recurrent.Contains(parameter.Handle))
                _separate.Add((backend.Own(parameter.detach()), backend.Own(slot)));
            else
                parameter.set_(slot);
        }));
        _buffers = [.. module.buffers()
            .GroupBy(buffer => (buffer.dtype, buffer.device_type, buffer.device_index))
            .Select(group => backend.Own(Gather([.. group], (buffer, slot) => buffer.set_(slot))))];
    }

    /// <summary>The parameters that are not frozen, end to end. A tied parameter occurs once.</summary>
    public Tensor Parameters
    {
        get
        {
            foreach (var (own, slot) in _separate)
                slot.copy_(own);
            return _parameters;
        }
    }

    public int Dimension => (int)_parameters.NumberOfElements;

    /// <summary>The parameters that are not frozen. Throws if they cannot be one vector.</summary>
    public static Tensor[] TrainableParameters(nn.Module module)
    {
        var trainable = module.named_parameters().Where(named => named.parameter.requires_grad).ToList();
        if (trainable.Count == 0)
            throw new ArgumentException($"The module {module.GetName()} has no parameter to train. Give it one that requires a gradient.");
        var (firstName, first) = trainable[0];
        foreach (var (name, parameter) in trainable)
        {
            if (parameter.dtype != ScalarType.Float32)
                throw new ArgumentException(
                    $"The module's parameter '{name}' is {parameter.dtype}, but those to be trained must be Float32.");
            if ((parameter.device_type, parameter.device_index) != (first.device_type, first.device_index))
                throw new ArgumentException(
                    $"The module's parameter '{name}' is on {parameter.device} and '{firstName}' on {first.device}. "
                    + "Put them on one device.");
        }

        long count = trainable.Sum(named => named.parameter.NumberOfElements);
        if (count > ModuleLimits.Parameters)
            throw new ArgumentException(
                FormattableString.Invariant($"The module has {count} parameters to train, and the limit is {ModuleLimits.Parameters}."));
        return [.. trainable.Select(named => named.parameter)];
    }

    /// <summary>Drops gradients that other code has left on the parameters, which the next backward pass would add to.</summary>
    public void ForgetGradients()
    {
        foreach (var parameter in _trainable)
            parameter.grad = null;
    }

    public void MoveTo(Tensor point)
    {
        _parameters.copy_(point);
        foreach (var (own, slot) in _separate)
            own.copy_(slot);
    }

    public (Tensor Loss, Tensor Gradient) Differentiate(DeviceVector point, Func<Tensor> loss, ulong noise, bool isReference)
    {
        MoveTo(TensorEngine.Values(point));
        var statistics = isReference ? Array.ConvertAll(_buffers, buffer => buffer.clone()) : [];
        try
        {
            var value = DefaultGenerator.Seeded(noise, _device, loss);
            if (!value.requires_grad)
                throw new InvalidOperationException(
                    "The loss depends on none of the module's trainable parameters. Look for a detach() or no_grad() on the way to it.");
            return (value.detach(), Backward.Gradient(value, _trainable));
        }
        catch (ExternalException error) when (error.Message.Contains(CudnnRefusal, StringComparison.Ordinal))
        {
            throw new InvalidOperationException(
                "On CUDA, no gradient can pass through an LSTM, GRU or RNN that is in evaluation mode. "
                + "Leave that layer in training mode. To keep it fixed, freeze its parameters and give it no dropout.",
                error);
        }
        finally
        {
            for (int i = 0; i < statistics.Length; i++)
                _buffers[i].copy_(statistics[i]);
        }
    }

    /// <summary>Puts a recurrent layer's parameters into cuDNN's layout if they are on CUDA. Returns false for any other module.</summary>
    private static bool TryFlattenRecurrent(nn.Module module)
    {
        Action? flatten = module switch
        {
            LSTM layer => layer.flatten_parameters,
            GRU layer => layer.flatten_parameters,
            RNN layer => layer.flatten_parameters,
            _ => null,
        };
        flatten?.Invoke();
        return flatten is not null;
    }

    private static Tensor Gather(Tensor[] tensors, Action<Tensor, Tensor> place)
    {
        // Given one tensor, TorchSharp's cat returns it rather than a copy.
        var flat = cat(Array.ConvertAll(tensors, tensor => tensor.detach().reshape(-1))).clone();
        long offset = 0;
        foreach (var tensor in tensors)
        {
            place(tensor, flat.narrow(0, offset, tensor.NumberOfElements).view(tensor.shape));
            offset += tensor.NumberOfElements;
        }

        return flat;
    }
}
