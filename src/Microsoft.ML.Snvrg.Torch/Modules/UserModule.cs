using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Torch.Devices;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Torch.Modules;

/// <summary>A module that a factory has made, with its saved state loaded. The backend owns it.</summary>
internal sealed class UserModule
{
    private readonly SavedModule _saved;

    /// <param name="saved">The factory and the sizes.</param>
    /// <param name="state">What to load, or null to keep the initial parameters.</param>
    /// <param name="seed">Decides the initial parameters.</param>
    /// <param name="backend">The owner.</param>
    public UserModule(SavedModule saved, ModuleState? state, ulong seed, Backend backend)
    {
        _saved = saved;
        var factory = FactoryName.Create(saved.Factory);
        using var scope = Backend.Enter();
        Module = backend.Own(DefaultGenerator.Seeded(seed, backend.Device, () => factory.Create(saved.Width, saved.Outputs))
            ?? throw new InvalidOperationException($"The factory '{saved.Factory}' returned no module."));

        // The module may hold tensors that it has not registered, so all that the factory made lives as long as it does.
        foreach (var made in scope.Tensors.DisposablesView)
            backend.Own(made);
        Components.Register(Module);
        Components.RequireRegistered(Module);
        state?.LoadInto(Module);
    }

    public nn.Module<Tensor, Tensor> Module { get; }

    public int Width => _saved.Width;

    /// <summary>Gives every rank the module of rank 0, since libtorch draws other initial values on other processors. Collective.</summary>
    public void AgreeAcross(ICluster cluster)
    {
        if (cluster.Size == 1)
            return;
        byte[] first = cluster.Exchange(cluster.Rank == 0 ? Save() : [])[0];
        ModuleState.Read(_saved with { State = first }).LoadInto(Module);
    }

    public void MoveTo(Device device)
    {
        bool IsElsewhere(Tensor tensor) =>
            tensor.device_type != device.type || (device.type == DeviceType.CUDA && tensor.device_index != device.index);
        var holdings = Module.modules().Prepend(Module).Distinct().SelectMany(holder => holder.named_parameters(recurse: false));
        if (holdings.GroupBy(named => named.parameter.Handle)
            .FirstOrDefault(holders => holders.Count() > 1 && IsElsewhere(holders.First().parameter)) is { } tie)
            throw new InvalidOperationException(
                $"The module's parameter '{tie.First().name}' is tied to another, and TorchSharp cannot move a tie to {device}. "
                + "In the factory, move the module there before tying, or use one submodule twice.");
        if (Module.parameters().Concat(Module.buffers()).Any(IsElsewhere))
            Module.to(device);
    }

    /// <summary>Runs the module, and returns [rows, outputs] or says what it returned instead.</summary>
    public Tensor Call(Tensor features)
    {
        long rows = features.size(0);

        // A copy, since a module is free to work in place.
        var outputs = Module.call(features.clone());
        if (outputs is null || outputs.IsInvalid)
            throw new InvalidOperationException(
                $"The module from '{_saved.Factory}' returned a null or disposed tensor. "
                + "Leave a dispose scope with MoveToOuterDisposeScope().");
        long[] shape = outputs.shape;
        if (outputs.dtype == ScalarType.Float32
            && (shape.SequenceEqual([rows, _saved.Outputs]) || (_saved.Outputs == 1 && shape.SequenceEqual([rows]))))
            return shape.Length == 1 ? outputs.unsqueeze(1) : outputs;
        throw new InvalidOperationException(
            Invariant($"Given [{rows}, {Width}] features, the module from '{_saved.Factory}' ")
            + Invariant($"returned {outputs.dtype} [{string.Join(", ", shape)}], ")
            + Invariant($"but must return Float32 [{rows}, {_saved.Outputs}]: one raw score for each row and output."));
    }

    public byte[] Save() => ModuleState.Write(Module, _saved.Width, _saved.Outputs);
}
