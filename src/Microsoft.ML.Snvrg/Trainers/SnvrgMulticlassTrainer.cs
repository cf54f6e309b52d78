using System.Text.Json.Serialization;
using Microsoft.ML.Data;
using Microsoft.ML.SearchSpace;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Interop;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Trainers;
using Microsoft.ML.Trainers;

namespace Microsoft.ML.Snvrg;

/// <summary>Trains a linear multiclass classifier with SNVRG.</summary>
/// <remarks>
/// It reads a key label and a vector of <see cref="float"/>, and adds <c>Score</c> (each class's probability) and <c>PredictedLabel</c>.
/// <see cref="SnvrgLinearOptions"/> gives the objective. The features need no normaliser and the data no cache, and the model
/// is one of ML.NET's own, so it loads without this package.
/// </remarks>
public sealed class SnvrgMulticlassTrainer
    : ITrainerEstimator<MulticlassPredictionTransformer<MaximumEntropyModelParameters>, MaximumEntropyModelParameters>
{
    private readonly Context _context;
    private readonly Options _options;

    internal SnvrgMulticlassTrainer(Context context, Options options)
    {
        _context = context;
        _options = SnvrgOptions.Snapshot(options);
    }

    /// <inheritdoc/>
    public TrainerInfo Info => TrainerSchema.Info;

    /// <summary>Checks the input columns and adds the scored ones.</summary>
    /// <param name="inputSchema">The shape of the training data.</param>
    public SchemaShape GetOutputSchema(SchemaShape inputSchema) => InputColumns.OutputSchema(inputSchema, _options.Task, _options);

    /// <summary>Trains a model.</summary>
    /// <param name="input">The training data.</param>
    public MulticlassPredictionTransformer<MaximumEntropyModelParameters> Fit(IDataView input) => Fit(input, null, null);

    /// <summary>Trains from an earlier model.</summary>
    /// <param name="trainData">The training data.</param>
    /// <param name="modelParameters">The model to start from.</param>
    public MulticlassPredictionTransformer<MaximumEntropyModelParameters> Fit(
        IDataView trainData, LinearMulticlassModelParametersBase modelParameters) =>
        Fit(trainData, null, modelParameters ?? throw new ArgumentNullException(nameof(modelParameters)));

    /// <summary>Trains with early stopping, from an earlier model, or both.</summary>
    /// <param name="trainData">The training data.</param>
    /// <param name="validationData">Held-out rows, or null for those of the options.</param>
    /// <param name="modelParameters">The model to start from, or null for that of the options.</param>
    public MulticlassPredictionTransformer<MaximumEntropyModelParameters> Fit(
        IDataView trainData, IDataView? validationData, LinearMulticlassModelParametersBase? modelParameters = null) =>
        Wrap(
            LinearJob.Fit(_context, _options, trainData, validationData, StockLinearModels.Read(modelParameters ?? _options.InitialModel)),
            trainData.Schema);

    /// <summary>Trains a sparse model at each of a falling series of strengths, and picks the best.</summary>
    /// <param name="trainData">The training data.</param>
    /// <param name="validationData">
    /// Held-out rows to pick by, or null for those of the options. Without any, an information criterion picks.
    /// </param>
    /// <param name="length">The most models to train, from 2 to 1000. Each has the whole budget of passes.</param>
    /// <remarks>
    /// The path starts where no feature is used, and ends at <see cref="SnvrgLinearOptions.PenaltyStrength"/> if that is given.
    /// </remarks>
    public PenaltyPath<MulticlassPredictionTransformer<MaximumEntropyModelParameters>> FitPath(
        IDataView trainData, IDataView? validationData = null, int length = 20) =>
        LinearJob.FitPath(_context, _options, trainData, validationData, length, Wrap);

    private MulticlassPredictionTransformer<MaximumEntropyModelParameters> Wrap(LinearModel model, DataViewSchema schema) =>
        StockTransformers.Multiclass(
            _context,
            StockLinearModels.Multiclass(_context, model, InputColumns.Bind(schema, _options.Task, _options).ClassNames()),
            schema,
            _options);

    /// <summary>The settings of <see cref="SnvrgMulticlassTrainer"/>.</summary>
    public sealed class Options() : SnvrgLinearOptions(Penalty.None)
    {
        /// <summary>How a wrong prediction is counted. The default chooses from the data.</summary>
        [Choice(MulticlassLoss.Auto, MulticlassLoss.Softmax, MulticlassLoss.GeneralizedCrossEntropy)]
        public MulticlassLoss Loss { get; set; } = MulticlassLoss.Auto;

        /// <summary>
        /// Whether the probabilities are those of labels like the training ones, mistakes included. If false, they are those of the true
        /// class. The two differ only under a loss that resists wrong labels.
        /// </summary>
        public bool Calibrate { get; set; } = true;

        /// <summary>
        /// Whether to reweight the rows so that every class counts the same. Probabilities are then as if the classes were equally common.
        /// </summary>
        public bool BalanceClasses { get; set; }

        /// <summary>The model to start from, from this trainer or one of ML.NET's own linear trainers.</summary>
        [JsonIgnore]
        public LinearMulticlassModelParametersBase? InitialModel { get; set; }

        internal override LearningTask Task => LearningTask.Multiclass;

        internal override Family Family => Classification.Of(Loss);

        internal override IEnumerable<string> AtVersion1Defaults =>
            Loss == MulticlassLoss.GeneralizedCrossEntropy ? [nameof(Loss), .. base.AtVersion1Defaults] : base.AtVersion1Defaults;

        internal override bool BalancesClasses => BalanceClasses;

        internal override bool Calibrates => Calibrate;

        private protected override void Validate()
        {
            base.Validate();
            OptionRange.Defined(Loss);
        }
    }
}
