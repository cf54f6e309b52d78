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

/// <summary>Trains a linear regression with SNVRG, by default of the mean, without any rows whose labels stand far apart.</summary>
/// <remarks>
/// It reads a <see cref="float"/> label and a vector of <see cref="float"/>, and adds <c>Score</c>.
/// <see cref="SnvrgLinearOptions"/> gives the objective. The features need no normaliser and the data no cache, and the model
/// is one of ML.NET's own, so it loads without this package.
/// </remarks>
public sealed class SnvrgRegressionTrainer
    : ITrainerEstimator<RegressionPredictionTransformer<LinearRegressionModelParameters>, LinearRegressionModelParameters>
{
    private readonly Context _context;
    private readonly Options _options;

    internal SnvrgRegressionTrainer(Context context, Options options)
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
    public RegressionPredictionTransformer<LinearRegressionModelParameters> Fit(IDataView input) => Fit(input, null, null);

    /// <summary>Trains from an earlier model.</summary>
    /// <param name="trainData">The training data.</param>
    /// <param name="modelParameters">The model to start from.</param>
    public RegressionPredictionTransformer<LinearRegressionModelParameters> Fit(
        IDataView trainData, LinearModelParameters modelParameters) =>
        Fit(trainData, null, modelParameters ?? throw new ArgumentNullException(nameof(modelParameters)));

    /// <summary>Trains with early stopping, from an earlier model, or both.</summary>
    /// <param name="trainData">The training data.</param>
    /// <param name="validationData">Held-out rows, or null for those of the options.</param>
    /// <param name="modelParameters">The model to start from, or null for that of the options.</param>
    public RegressionPredictionTransformer<LinearRegressionModelParameters> Fit(
        IDataView trainData, IDataView? validationData, LinearModelParameters? modelParameters = null) =>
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
    public PenaltyPath<RegressionPredictionTransformer<LinearRegressionModelParameters>> FitPath(
        IDataView trainData, IDataView? validationData = null, int length = 20) =>
        LinearJob.FitPath(_context, _options, trainData, validationData, length, Wrap);

    private RegressionPredictionTransformer<LinearRegressionModelParameters> Wrap(LinearModel model, DataViewSchema schema) =>
        StockTransformers.Regression(_context, StockLinearModels.Regression(_context, model), schema, _options);

    /// <summary>The settings of <see cref="SnvrgRegressionTrainer"/>.</summary>
    public sealed class Options() : SnvrgLinearOptions(Penalty.None)
    {
        /// <summary>How a wrong prediction is counted. The default chooses from the data.</summary>
        [Choice(RegressionLoss.Auto, RegressionLoss.Squared, RegressionLoss.Huber, RegressionLoss.Cauchy, RegressionLoss.Tukey)]
        public RegressionLoss Loss { get; set; } = RegressionLoss.Auto;

        /// <summary>
        /// How far off an ordinary prediction is (σ), in the label's units. Every loss but <c>Squared</c> distrusts labels that are many
        /// times further off. Positive; null estimates it.
        /// </summary>
        public float? ResidualScale { get; set; }

        /// <summary>Under <see cref="RegressionLoss.Quantile"/>, the share of the labels that are to lie below the prediction.</summary>
        public float Quantile { get; set; } = 0.5f;

        /// <summary>The model to start from, from this trainer or one of ML.NET's own linear trainers.</summary>
        [JsonIgnore]
        public LinearModelParameters? InitialModel { get; set; }

        internal override LearningTask Task => LearningTask.Regression;

        internal override Family Family => Gaussian.Of(Loss, Quantile);

        internal override IEnumerable<string> AtVersion1Defaults =>
            Loss == RegressionLoss.Huber ? [nameof(Loss), .. base.AtVersion1Defaults] : base.AtVersion1Defaults;

        internal override float? GivenResidualScale => ResidualScale;

        private protected override void Validate()
        {
            base.Validate();
            OptionRange.Defined(Loss);
            OptionRange.Positive(ResidualScale);
            OptionRange.Quantile(Quantile, isUsed: Loss == RegressionLoss.Quantile);
        }
    }
}
