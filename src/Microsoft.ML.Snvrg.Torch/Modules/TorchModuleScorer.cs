using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Networks;
using TorchSharp.Modules;

namespace Microsoft.ML.Snvrg.Torch.Modules;

/// <summary>
/// Scores on the device where the factory puts the module. Calls take turns, since nothing says that a user's module
/// is safe on many threads. ML.NET does not dispose a model, so its tensors go when it is collected.
/// </summary>
internal sealed class TorchModuleScorer : IModuleScorer
{
    private readonly Lock _gate = new();
    private readonly UserModule _user;
    private readonly Backend _backend;
    private readonly Device _device;
    private readonly int _copies;

    public TorchModuleScorer(UserModule user, Backend backend)
    {
        _user = user;
        _backend = backend;
        _device = user.Module.parameters().FirstOrDefault()?.device ?? CPU;
        user.Module.eval();
        ChannelsLast.Protect(user.Module);

        // For a single image libtorch tries NNPACK, and on many virtual machines prints a warning each time that fails.
        _copies = _device.type == DeviceType.CPU && user.Module.modules().OfType<Conv2d>().Any() ? 2 : 1;
    }

    public void Score(ReadOnlySpan<float> features, Span<float> outputs)
    {
        lock (_gate)
        {
            using var scope = NewDisposeScope();
            using var frozen = no_grad();
            _user.Call(_backend.Upload(features).to(_device).expand(_copies, -1))[0].Download<float>().CopyTo(outputs);
        }
    }
}
