using System.Text.Json.Serialization;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Interop;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Trainers;
using Microsoft.ML.Trainers;

namespace Microsoft.ML.Snvrg;

/// <summary>Trains a model of counts or amounts with SNVRG, whose prediction is the exponential of a linear score.</summary>
/// <remarks>
/// It reads a <see cref="float"/> label of at least 0 and a vector of <see cref="float"/>, and adds <c>Score</c>.
/// <see cref="SnvrgLinearOptions"/> gives the objective. The features need no normaliser and the data no cache, and the model
/// is one of ML.NET's own, so it loads without this package.
/// </remarks>
public sealed class SnvrgPoissonTrainer
    : ITrainerEstimator<RegressionPredictionTransformer<PoissonRegressionModelParameters>, PoissonRegressionModelParameters>
{
    private readonly Context _context;
    private readonly Options _options;

    internal SnvrgPoissonTrainer(Context context, Options options)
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
    public RegressionPredictionTransformer<PoissonRegressionModelParameters> Fit(IDataView input) => Fit(input, null, null);

    /// <summary>Trains from an earlier model.</summary>
    /// <param name="trainData">The training data.</param>
    /// <param name="modelParameters">The model to start from.</param>
    public RegressionPredictionTransformer<PoissonRegressionModelParameters> Fit(
        IDataView trainData, PoissonRegressionModelParameters modelParameters) =>
        Fit(trainData, null, modelParameters ?? throw new ArgumentNullException(nameof(modelParameters)));

    /// <summary>Trains with early stopping, from an earlier model, or both.</summary>
    /// <param name="trainData">The training data.</param>
    /// <param name="validationData">Held-out rows, or null for those of the options.</param>
    /// <param name="modelParameters">The model to start from, or null for that of the options.</param>
    public RegressionPredictionTransformer<PoissonRegressionModelParameters> Fit(
        IDataView trainData, IDataView? validationData, PoissonRegressionModelParameters? modelParameters = null) =>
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
    public PenaltyPath<RegressionPredictionTransformer<PoissonRegressionModelParameters>> FitPath(
        IDataView trainData, IDataView? validationData = null, int length = 20) =>
        LinearJob.FitPath(_context, _options, trainData, validationData, length, Wrap);

    private RegressionPredictionTransformer<PoissonRegressionModelParameters> Wrap(LinearModel model, DataViewSchema schema) =>
        StockTransformers.Regression(_context, StockLinearModels.Poisson(_context, model), schema, _options);

    /// <summary>The settings of <see cref="SnvrgPoissonTrainer"/>.</summary>
    public sealed class Options() : SnvrgLinearOptions(Penalty.None)
    {
        /// <summary>
        /// How a label's variance grows with its mean: 1 for counts (Poisson), 2 for amounts that are always above 0 (gamma), and in
        /// between for amounts that are often 0, such as the cost of claims.
        /// </summary>
        public float TweediePower { get; set; } = 1;

        /// <summary>
        /// The column of exposures, if any: a <see cref="float"/> of at least 0, such as the years that a policy ran. The label is then
        /// a total over the exposure, and <c>Score</c> is the rate for one unit of it. Rows of no exposure are skipped.
        /// </summary>
        public string? ExposureColumnName { get; set; }

        /// <summary>The model to start from, from this trainer or ML.NET's own Poisson trainer.</summary>
        [JsonIgnore]
        public PoissonRegressionModelParameters? InitialModel { get; set; }

        internal override LearningTask Task => LearningTask.Regression;

        internal override Family Family => new Tweedie(TweediePower);

        internal override string? Exposure => ExposureColumnName;

        private protected override void Validate()
        {
            base.Validate();
            OptionRange.Between(TweediePower, 1, 2);
        }
    }
}
