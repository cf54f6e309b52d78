using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Torch.Devices;

namespace Microsoft.ML.Snvrg.Torch.Linear;

/// <summary>Keeps the logarithms of the last <see cref="Mistakes"/> that were asked about on the device.</summary>
internal sealed class DeviceMistakes(Backend backend)
{
    private (Mistakes Of, Tensor ByLabel)? _last;

    /// <summary>[rows, classes]: the log-chance of each row's label, were its true class this one.</summary>
    public Tensor LogChances(Mistakes mistakes, Tensor labels)
    {
        if (_last?.Of != mistakes)
        {
            int classes = mistakes.Classes;
            float[] logs = [.. Enumerable.Range(0, classes * classes).Select(at => MathF.Log(mistakes[at % classes, at / classes]))];
            backend.Release(_last?.ByLabel);
            _last = (mistakes, backend.Own(backend.Upload(logs).view(classes, classes)));
        }

        return _last.Value.ByLabel.index_select(0, labels.@long());
    }
}
