using Microsoft.ML.Data;
using Samples.Datasets;

namespace Microsoft.ML.Snvrg.Torch.Tests.Support;

/// <summary>Runs every trainer through its public surface, on small planted problems.</summary>
internal static class Fits
{
    /// <summary>Three classes, or for regression a number, that follow from the first two features.</summary>
    public static Dataset Data(int rows = 400, int width = 6, bool sparse = false, bool regression = false)
    {
        var random = new Random(3);
        float Draw() => (2 * random.NextSingle()) - 1;
        var features = Enumerable.Range(0, rows).Select(_ => sparse
            ? new VBuffer<float>(width, 3, [Draw(), Draw(), Draw()], [0, 1, random.Next(2, width)])
            : new VBuffer<float>(width, [.. Enumerable.Range(0, width).Select(_ => Draw())])).ToArray();
        float Label(VBuffer<float> row)
        {
            float signal = row.GetValues()[0] - row.GetValues()[1] + (0.1f * Draw());
            return regression ? 100 + (20 * signal) : signal < -0.4f ? 0 : signal < 0.4f ? 1 : 2;
        }

        return new Dataset(features, Array.ConvertAll(features, Label), width);
    }

    public static (ITransformer Model, IDataView Data) Fit(MLContext ml, string kind, Dataset data, Action<SnvrgOptions> configure = null)
    {
        T Set<T>(T options)
            where T : SnvrgOptions
        {
            (options.Engine, options.NumberOfThreads) = (Engine.Torch, 1);
            configure?.Invoke(options);
            return options;
        }

        var classes = ml.MulticlassClassification.Trainers;
        var view = kind.Contains("binary", StringComparison.Ordinal) ? data.ToBinary(ml)
            : kind.Contains("regression", StringComparison.Ordinal) ? data.ToRegression(ml)
            : data.ToMulticlass(ml);
        var network = Network.Input().Dense(12).Relu().Dropout(0.1f);
        IEstimator<ITransformer> trainer = kind switch
        {
            "binary" => ml.BinaryClassification.Trainers.Snvrg(Set(new SnvrgBinaryTrainer.Options())),
            "multiclass" => classes.Snvrg(Set(new SnvrgMulticlassTrainer.Options())),
            "regression" => ml.Regression.Trainers.Snvrg(Set(new SnvrgRegressionTrainer.Options())),
            "network" => classes.SnvrgNetwork(Set(new SnvrgNetworkTrainer.Options { Network = network, MaximumNumberOfPasses = 12 })),
            "module" => classes.SnvrgNetwork(
                Set(new SnvrgNetworkTrainer.Options { Module = TorchModule.From<NormalizedMlp>(), MaximumNumberOfPasses = 12 })),
            "binary module" => ml.BinaryClassification.Trainers.SnvrgNetwork(
                Set(new SnvrgNetworkBinaryTrainer.Options { Module = TorchModule.From<NormalizedMlp>() })),
            _ => ml.Regression.Trainers.SnvrgNetwork(
                Set(new SnvrgNetworkRegressionTrainer.Options { Module = TorchModule.From<PlainMlp>() })),
        };
        return (trainer.Fit(view), view);
    }

    public static float[] Scores(this (ITransformer Model, IDataView Data) fitted)
    {
        var scored = fitted.Model.Transform(fitted.Data);
        return scored.Schema["Score"].Type is VectorDataViewType
            ? [.. scored.GetColumn<float[]>("Score").SelectMany(row => row)]
            : [.. scored.GetColumn<float>("Score")];
    }
}

/// <summary>Reports on the training thread, as the epoch ends.</summary>
internal sealed class OnEpoch(Action<EpochReport> action) : IProgress<EpochReport>
{
    public void Report(EpochReport value) => action(value);
}
