using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Networks;
using Microsoft.ML.Snvrg.Torch.Rows;

namespace Microsoft.ML.Snvrg.Torch.Modules;

/// <summary>A user's module in training.</summary>
internal sealed class DifferentiableModule : INetworkModel
{
    /// <summary>However wide the rows, batch normalisation gets this many. Chosen by hand.</summary>
    private const int MinPieceRows = 16;

    private readonly UserModule _user;
    private readonly Backend _backend;
    private readonly FlatModule _flat;
    private readonly Tensor[] _statistics;
    private readonly (nn.Module Module, bool Training)[] _modes;

    public DifferentiableModule(UserModule user, Backend backend)
    {
        long bytes = ModuleState.SizeOf(user.Module);
        if (bytes > ModuleLimits.StateBytes)
            throw new ArgumentException(FormattableString.Invariant(
                $"The module's parameters and buffers take {bytes} bytes, and a saved model holds at most {ModuleLimits.StateBytes}."));
        user.MoveTo(backend.Device);
        _user = user;
        _backend = backend;
        _flat = new FlatModule(user.Module, backend);
        _flat.ForgetGradients();
        PieceRows = Math.Clamp(backend.PieceValues / user.Width, MinPieceRows, ModuleLimits.PieceRows);

        // A buffer that starts with infinities is a constant, such as an attention mask.
        _statistics = [.. user.Module.buffers().Where(buffer => !buffer.is_complex() && buffer.isfinite().all().ToBoolean())];

        // Parts that the factory has put in evaluation mode, such as a pretrained base, stay so.
        if (!user.Module.training)
            user.Module.train();
        _modes = [.. user.Module.modules().Prepend(user.Module).Select(module => (module, module.training))];
    }

    public int Dimension => _flat.Dimension;

    public int PieceRows { get; }

    public Tensor Parameters => _flat.Parameters;

    public float[] Buffers
    {
        get
        {
            using var scope = Backend.Enter();
            return _statistics.Length == 0
                ? []
                : cat(Array.ConvertAll(_statistics, buffer => buffer.reshape(-1).@float())).Download<float>().ToArray();
        }

        set
        {
            ArgumentOutOfRangeException.ThrowIfNotEqual(value.Length, _statistics.Sum(buffer => buffer.NumberOfElements));
            using var scope = Backend.Enter();
            var all = _backend.Upload(value);
            long offset = 0;
            foreach (var buffer in _statistics)
            {
                // A value that has not changed is kept as it is, since a float may not hold it exactly.
                var given = all.narrow(0, offset, buffer.NumberOfElements).view(buffer.shape);
                var converted = (buffer.is_floating_point() ? given : given.round()).to(buffer.dtype);
                buffer.copy_(where(given.eq(buffer.@float()), buffer, converted));
                offset += buffer.NumberOfElements;
            }
        }
    }

    public (Tensor Loss, Tensor Gradient) Differentiate(DeviceVector point, Func<Tensor> loss, ulong noise, bool isReference) =>
        _flat.Differentiate(point, loss, noise, isReference);

    public Tensor Forward(RowPiece rows) => _user.Call(rows.Matrix);

    public Tensor Predict(DeviceVector point, RowPiece rows)
    {
        _flat.MoveTo(TensorEngine.Values(point));
        _user.Module.eval();
        try
        {
            return DefaultGenerator.Seeded(0, _backend.Device, () => _user.Call(rows.Matrix));
        }
        finally
        {
            // Setting a mode sets the children's too, and they come later in the list.
            foreach (var (module, training) in _modes)
                module.train(training);
        }
    }

    public byte[] Export(ReadOnlySpan<float> parameters)
    {
        using var scope = Backend.Enter();
        _flat.MoveTo(_backend.Upload(parameters));
        return _user.Save();
    }
}
