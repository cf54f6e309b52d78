using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Interop;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Trainers;
using Microsoft.ML.Trainers;
using CalibratedNetwork = Microsoft.ML.Calibrators.CalibratedModelParametersBase<
    Microsoft.ML.Snvrg.NetworkModelParameters, Microsoft.ML.Calibrators.PlattCalibrator>;

namespace Microsoft.ML.Snvrg;

/// <summary>Trains a neural network for binary classification with SNVRG.</summary>
/// <remarks>
/// <para>
/// It reads a <see cref="bool"/> label and a vector of <see cref="float"/> of known size, in any units; an image is in channel,
/// row, column order. It adds <c>Score</c>, the log-odds of true, its sigmoid <c>Probability</c>, and <c>PredictedLabel</c>.
/// </para>
/// <para>By default it minimises the weighted mean of the logistic loss, log(1 + exp(−y · score)) with y = ±1, under weight decay.</para>
/// </remarks>
public sealed class SnvrgNetworkBinaryTrainer : ITrainerEstimator<BinaryPredictionTransformer<CalibratedNetwork>, CalibratedNetwork>
{
    private readonly Context _context;
    private readonly Options _options;

    internal SnvrgNetworkBinaryTrainer(BinaryClassificationCatalog.BinaryClassificationTrainers catalog, Options options)
    {
        _options = SnvrgOptions.Snapshot(options);
        _context = new Context(catalog, nameof(SnvrgNetworkBinaryTrainer));
    }

    /// <inheritdoc/>
    public TrainerInfo Info => TrainerSchema.Info;

    /// <summary>
    /// Checks the input columns and adds the output columns. A shape has no sizes, so <c>Fit</c> checks those, before it reads a row.
    /// </summary>
    /// <param name="inputSchema">The columns that the trainer will be given.</param>
    public SchemaShape GetOutputSchema(SchemaShape inputSchema) => InputColumns.OutputSchema(inputSchema, LearningTask.Binary, _options);

    /// <summary>Trains a model.</summary>
    /// <param name="input">The training rows.</param>
    public BinaryPredictionTransformer<CalibratedNetwork> Fit(IDataView input) => Train(input, validation: null, _options);

    /// <summary>Trains until the loss on held-out rows stops falling, and returns the model that did best on them.</summary>
    /// <param name="trainData">The training rows.</param>
    /// <param name="validationData">Held-out rows with the same columns.</param>
    public BinaryPredictionTransformer<CalibratedNetwork> Fit(IDataView trainData, IDataView validationData) =>
        Train(trainData, validationData ?? throw new ArgumentNullException(nameof(validationData)), _options);

    /// <summary>Continues from a trained model, whose scaling is kept.</summary>
    /// <param name="trainData">The training rows.</param>
    /// <param name="modelParameters">The <c>SubModel</c> of a model with the same layers and features.</param>
    public BinaryPredictionTransformer<CalibratedNetwork> Fit(IDataView trainData, NetworkModelParameters modelParameters) =>
        Train(trainData, validation: null, _options.StartingFrom(modelParameters));

    private BinaryPredictionTransformer<CalibratedNetwork> Train(IDataView input, IDataView? validation, SnvrgNetworkOptions options)
    {
        var model = NetworkJob.Fit(_context, LearningTask.Binary, options, input, validation);
        return StockTransformers.Binary(_context, model.WithProbability(_context), input.Schema, options);
    }

    /// <summary>The settings of a <see cref="SnvrgNetworkBinaryTrainer"/>.</summary>
    public sealed class Options : SnvrgNetworkOptions
    {
        /// <summary>The loss. Null and <c>Auto</c> are <c>Logistic</c>, with as many wrong labels as the data shows.</summary>
        public BinaryLoss? Loss { get; set; }

        /// <summary>
        /// Whether the probabilities are those of labels like the training ones, mistakes included. If false, they are those of the true
        /// class. The two differ only under a loss that resists wrong labels.
        /// </summary>
        public bool Calibrate { get; set; } = true;

        /// <summary>Whether the rows are reweighted so that every class counts equally, in training and in validation.</summary>
        public bool BalanceClasses { get; set; }

        internal override bool Calibrates => Calibrate;

        internal override bool BalancesClasses => BalanceClasses;

        internal override Family Family => Classification.Of(Loss ?? BinaryLoss.Auto);

        private protected override void Validate()
        {
            base.Validate();
            OptionRange.Defined(Loss.GetValueOrDefault(), nameof(Loss));
        }
    }
}
