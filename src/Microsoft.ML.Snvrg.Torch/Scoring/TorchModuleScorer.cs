using System.Collections.Concurrent;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Modules;

namespace Microsoft.ML.Snvrg.Torch.Scoring;

/// <summary>
/// Scores on the device where the factory puts the module. Nothing says that a user's module is safe on many threads, so
/// calls that overlap each get a copy, up to one for each core. ML.NET does not dispose a model, so its tensors go when
/// it is collected.
/// </summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage(
    "Design", "CA1001", Justification = "A semaphore whose wait handle is never asked for holds nothing to free.")]
internal sealed class TorchModuleScorer : IModuleScorer
{
    private readonly SavedModule _saved;
    private readonly ConcurrentStack<Copy> _idle = new();
    private readonly SemaphoreSlim _cores = new(Environment.ProcessorCount);

    /// <summary>Makes the first copy at once, so that a module which cannot be rebuilt is refused here.</summary>
    public TorchModuleScorer(SavedModule saved)
    {
        _saved = saved;
        _idle.Push(NewCopy());
    }

    public void Score(ReadOnlySpan<float> features, Span<float> outputs)
    {
        if (!ScoredBatch.TryTake(this, features, outputs))
            ScoreRows(rows: 1, features, outputs);
    }

    /// <summary>Turns rows of scaled features, end to end, into their raw outputs, in one call of the module.</summary>
    public void ScoreRows(int rows, ReadOnlySpan<float> features, Span<float> outputs)
    {
        Copy? copy = null;
        _cores.Wait();
        try
        {
            copy = _idle.TryPop(out var idle) ? idle : NewCopy();
            using var kernels = new KernelSettings();
            using var scope = NewDisposeScope();
            using var frozen = no_grad();
            copy.User.Call(copy.Host.Upload(features).to(copy.Device).view(rows, -1)).Download<float>().CopyTo(outputs);
        }
        finally
        {
            if (copy is not null)
                _idle.Push(copy);
            _cores.Release();
        }
    }

    private Copy NewCopy()
    {
        var state = ModuleState.Read(_saved);
        return LibTorch.Open(gpuDeviceId: null).Build(host =>
        {
            var user = new UserModule(_saved, state, seed: 0, host);
            user.Module.eval();
            return new Copy(user, host, user.Module.parameters().FirstOrDefault()?.device ?? CPU);
        });
    }

    private sealed record Copy(UserModule User, Backend Host, Device Device);
}
