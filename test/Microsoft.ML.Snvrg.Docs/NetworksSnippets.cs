namespace Microsoft.ML.Snvrg.Docs;

internal static class NetworksSnippets
{
    public static void Train(MLContext ml, IDataView images, IDataView table)
    {
        #region Train
        var digits = ml.Transforms.Conversion.MapValueToKey("Label")
            .Append(ml.MulticlassClassification.Trainers.SnvrgNetwork(Network.LeNet(channels: 1, height: 28, width: 28)))
            .Fit(images);

        var prices = ml.Regression.Trainers.SnvrgNetwork(Network.Mlp(64, 32), labelColumnName: "Price").Fit(table);
        #endregion
    }

    public static void Build()
    {
        #region Build
        var network = Network.Input(channels: 3, height: 32, width: 32)
            .Convolution(filters: 32, kernelSize: 3, padding: 1).Relu().MaxPool(2)
            .Convolution(filters: 64, kernelSize: 3, padding: 1).Relu().MaxPool(2)
            .Dense(128).Relu().Dropout(0.3f);
        #endregion
    }

    public static void Compare(Network network)
    {
        #region Compare
        var paper = new SnvrgNetworkTrainer.Options { Network = network, Recipe = NetworkRecipe.Paper };
        var scsg = new SnvrgNetworkTrainer.Options
        {
            Network = network,
            Recipe = NetworkRecipe.Paper,
            Schedule = Schedule.Geometric(512, 8, levels: 1),
        };
        var minibatch = new SnvrgNetworkTrainer.Options { Network = network, Schedule = new Schedule(baseBatchSize: 64) };
        #endregion
    }

    public static void Photographs()
    {
        #region Photographs
        var photographs = new SnvrgNetworkTrainer.Options
        {
            Network = Network.ResNet(channels: 3, height: 32, width: 32),
            Augmentation = Augmentation.ShiftsAndFlips,
        };
        #endregion
    }

    public static void Signals()
    {
        #region Signals
        var ready = Network.Signal(channels: 3, length: 128);
        var own = Network.Input(channels: 3, length: 128)
            .Convolution(filters: 32, kernelSize: (1, 7), padding: (0, 3)).Relu().MaxPool((1, 4))
            .Convolution(filters: 64, kernelSize: (1, 5), stride: (1, 2)).Relu().GlobalAveragePool();
        #endregion
    }

    public static void Continue(SnvrgNetworkTrainer trainer, IDataView training, IDataView validation, IDataView newRows)
    {
        #region Continue
        var best = trainer.Fit(training, validation);
        var updated = trainer.Fit(newRows, best.Model);
        #endregion
    }
}
