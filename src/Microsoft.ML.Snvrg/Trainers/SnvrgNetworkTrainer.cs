using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Interop;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Trainers;
using Microsoft.ML.Trainers;

namespace Microsoft.ML.Snvrg;

/// <summary>Trains a neural network for multiclass classification with SNVRG.</summary>
/// <remarks>
/// <para>
/// It reads a key label and a vector of <see cref="float"/> of known size, in any units; an image is in channel, row, column
/// order. It adds <c>Score</c>, the probability of each class, and <c>PredictedLabel</c>, the key of the likeliest.
/// </para>
/// <para>By default it minimises the weighted mean of the softmax cross-entropy, −log p(label), under weight decay.</para>
/// </remarks>
public sealed class SnvrgNetworkTrainer : ITrainerEstimator<MulticlassPredictionTransformer<NetworkModelParameters>, NetworkModelParameters>
{
    private readonly Context _context;
    private readonly Options _options;

    internal SnvrgNetworkTrainer(MulticlassClassificationCatalog.MulticlassClassificationTrainers catalog, Options options)
    {
        _options = SnvrgOptions.Snapshot(options);
        _context = new Context(catalog, nameof(SnvrgNetworkTrainer));
    }

    /// <inheritdoc/>
    public TrainerInfo Info => TrainerSchema.Info;

    /// <summary>
    /// Checks the input columns and adds the output columns. A shape has no sizes, so <c>Fit</c> checks those, before it reads a row.
    /// </summary>
    /// <param name="inputSchema">The columns that the trainer will be given.</param>
    public SchemaShape GetOutputSchema(SchemaShape inputSchema) =>
        InputColumns.OutputSchema(inputSchema, LearningTask.Multiclass, _options);

    /// <summary>Trains a model.</summary>
    /// <param name="input">The training rows.</param>
    public MulticlassPredictionTransformer<NetworkModelParameters> Fit(IDataView input) => Train(input, validation: null, _options);

    /// <summary>Trains until the loss on held-out rows stops falling, and returns the model that did best on them.</summary>
    /// <param name="trainData">The training rows.</param>
    /// <param name="validationData">Held-out rows with the same columns.</param>
    public MulticlassPredictionTransformer<NetworkModelParameters> Fit(IDataView trainData, IDataView validationData) =>
        Train(trainData, validationData ?? throw new ArgumentNullException(nameof(validationData)), _options);

    /// <summary>Continues from a trained model, whose scaling is kept.</summary>
    /// <param name="trainData">The training rows.</param>
    /// <param name="modelParameters">A model with the same layers, features and classes.</param>
    public MulticlassPredictionTransformer<NetworkModelParameters> Fit(IDataView trainData, NetworkModelParameters modelParameters) =>
        Train(trainData, validation: null, _options.StartingFrom(modelParameters));

    private MulticlassPredictionTransformer<NetworkModelParameters> Train(
        IDataView input, IDataView? validation, SnvrgNetworkOptions options)
    {
        var model = NetworkJob.Fit(_context, LearningTask.Multiclass, options, input, validation);
        return StockTransformers.Multiclass(_context, model, input.Schema, options);
    }

    /// <summary>The settings of a <see cref="SnvrgNetworkTrainer"/>.</summary>
    public sealed class Options : SnvrgNetworkOptions
    {
        /// <summary>The loss. Null and <c>Auto</c> are <c>Softmax</c>, with as many wrong labels as the data shows.</summary>
        public MulticlassLoss? Loss { get; set; }

        /// <summary>
        /// Whether the probabilities are those of labels like the training ones, mistakes included. If false, they are those of the true
        /// class. The two differ only under a loss that resists wrong labels.
        /// </summary>
        public bool Calibrate { get; set; } = true;

        /// <summary>Whether the rows are reweighted so that every class counts equally, in training and in validation.</summary>
        public bool BalanceClasses { get; set; }

        internal override bool Calibrates => Calibrate;

        internal override bool BalancesClasses => BalanceClasses;

        internal override Family Family => Classification.Of(Loss ?? MulticlassLoss.Auto);

        private protected override void Validate()
        {
            base.Validate();
            OptionRange.Defined(Loss.GetValueOrDefault(), nameof(Loss));
        }
    }
}
