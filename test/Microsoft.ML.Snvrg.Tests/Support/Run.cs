using System.Collections.Concurrent;
using Microsoft.ML.Runtime;

namespace Microsoft.ML.Snvrg.Tests.Support;

/// <summary>A finished fit, with its report and the warnings that it logged.</summary>
internal sealed record Run<TModel>(TModel Model, TrainingReport Report, string[] Warnings);

internal static class Run
{
    public static Run<TModel> Watch<TModel>(SnvrgOptions options, Func<MLContext, TModel> fit, int seed = 0)
    {
        var (ml, warnings) = (new MLContext(seed), new ConcurrentQueue<string>());
        ml.Log += (_, entry) =>
        {
            if (entry.Kind == ChannelMessageKind.Warning)
                warnings.Enqueue(entry.RawMessage);
        };
        TrainingReport report = null;
        options.PrintWarnings = false;
        options.OnCompleted = done => report = done;
        return new(fit(ml), report, [.. warnings]);
    }
}
