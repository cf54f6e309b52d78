using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

/// <summary>Training on signals, and taking a trained network's hidden layers to other classes.</summary>
public class SignalTests
{
    private const int Channels = 2;
    private const int Length = 80;

    private static readonly ToyRow[] Test = Bursts(400, seed: 2);
    private static readonly Lazy<Fitted> Trained = new(() => Toy.Fit(Options(passes: 30), Bursts(400, seed: 1)));

    [Fact]
    public void Signal_finds_a_pattern_wherever_it_lies_and_an_MLP_does_not()
    {
        Assert.InRange(Trained.Value.Error(Test), 0, 0.05);
        Assert.InRange(Toy.Fit(Toy.Options("multiclass", Network.Mlp(), 30), Bursts(400, seed: 1)).Error(Test), 0.2, 1);
    }

    [Fact]
    public void A_saved_signal_model_gives_the_same_scores()
    {
        var ml = new MLContext();
        using var file = new MemoryStream();
        ml.Model.Save(Trained.Value.Transformer, ml.View(Test).Schema, file);
        Assert.Equal(Trained.Value.Scores(Test), Toy.Scores(ml.Model.Load(file, out _).Transform(ml.View(Test))));
    }

    [Fact]
    public void A_column_of_two_dimensions_must_have_its_channels_first()
    {
        var ml = new MLContext(1);
        var trainer = Toy.Trainer(ml, Options(passes: 1));
        trainer.Fit(ml.View(Test[..20], Channels, Length));
        var error = Assert.Throws<ArgumentOutOfRangeException>(() => trainer.Fit(ml.View(Test[..20], Length, Channels)));
        Assert.Contains("'Features' is 80 x 2, but the network reads signals of 2 x 80", error.Message);
    }

    [Theory]
    [InlineData(2, MulticlassLoss.Auto, null)]
    [InlineData(3, MulticlassLoss.GeneralizedCrossEntropy, null)]
    [InlineData(4, MulticlassLoss.Auto, 1e-3f)]
    [InlineData(6, MulticlassLoss.Auto, null)]
    public void On_few_rows_of_other_classes_a_warm_start_halves_the_error(int classes, MulticlassLoss loss, float? warmStep)
    {
        double Error(NetworkModelParameters start)
        {
            var (ml, options) = (new MLContext(1), Options(passes: null));
            (options.InitialModel, options.Loss, options.StepSize) = (start, loss, start is null ? null : warmStep);
            var model = Toy.Trainer(ml, options).Fit(Relabelled(ml, Bursts(24, seed: 3), classes));
            var scored = model.Transform(Relabelled(ml, Test, classes));
            Assert.Equal(classes, ((VectorDataViewType)scored.Schema["Score"].Type).Size);
            return 1 - ml.MulticlassClassification.Evaluate(scored, "Key").MicroAccuracy;
        }

        Assert.InRange(Error(Trained.Value.Model), 0, Error(start: null) / 2);
    }

    [Fact]
    public void Other_classes_start_from_the_hidden_layers_and_the_scaling_as_they_were()
    {
        var (ml, options, before) = (new MLContext(1), Options(passes: 2), Trained.Value.Model.BuiltIn);
        (options.Network, options.InitialModel, options.StepSize) = (null, Trained.Value.Model, 1e-9f);
        var after = new Fitted(Toy.Trainer(ml, options).Fit(Relabelled(ml, Test, classes: 3)), null).Model.BuiltIn;

        int hidden = before.Architecture.Layers[^1].WeightOffset;
        Assert.Equal(before.Parameters[..hidden].ToArray(), after.Parameters[..hidden].ToArray(), (a, b) => Math.Abs(a - b) < 1e-5);
        Assert.Equal(before.Scaling.InputScales, after.Scaling.InputScales);
    }

    private static SnvrgNetworkTrainer.Options Options(int? passes) =>
        new() { Network = Network.Signal(Channels, Length), MaximumNumberOfPasses = passes, NumberOfThreads = 1, PrintWarnings = false };

    /// <summary>Noise with a short burst, slow or fast, anywhere in one of the channels: four classes.</summary>
    private static ToyRow[] Bursts(int count, int seed)
    {
        const int BurstLength = 10;
        var random = new Random(seed);
        return [.. Enumerable.Range(0, count).Select(row =>
        {
            var (kind, start, phase) = (row % 4, random.Next(Length - BurstLength), 7 * random.NextSingle());
            float[] values = [.. Enumerable.Range(0, Channels * Length).Select(_ => random.NextSingle() - 0.5f)];
            for (int i = 0; i < BurstLength; i++)
                values[(kind / 2 * Length) + start + i] += MathF.Sin(phase + (i * (kind % 2 == 0 ? 0.8f : 2)));
            return new ToyRow { Features = values, Key = (uint)kind };
        })];
    }

    /// <summary>Numbers the kinds in another order. With fewer classes some are merged, and with more some classes have no rows.</summary>
    private static IDataView Relabelled(MLContext ml, ToyRow[] rows, int classes)
    {
        var schema = SchemaDefinition.Create(typeof(ToyRow));
        schema[nameof(ToyRow.Features)].ColumnType = new VectorDataViewType(NumberDataViewType.Single, Channels * Length);
        schema[nameof(ToyRow.Key)].ColumnType = new KeyDataViewType(typeof(uint), classes);
        return ml.Data.LoadFromEnumerable(rows.Select(row => row with { Key = (row.Key + 1) % (uint)classes }), schema);
    }
}
