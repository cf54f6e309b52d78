using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Interop;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Trainers;
using Microsoft.ML.Trainers;

namespace Microsoft.ML.Snvrg;

/// <summary>Trains a neural network for regression with SNVRG.</summary>
/// <remarks>
/// <para>
/// It reads a <see cref="float"/> label and a vector of <see cref="float"/> of known size, both in any units; an image is in
/// channel, row, column order. It adds <c>Score</c>, the prediction.
/// </para>
/// <para>By default it minimises the weighted mean of (score − label)² / 2, in standard deviations of the label, under weight decay.</para>
/// </remarks>
public sealed class SnvrgNetworkRegressionTrainer
    : ITrainerEstimator<RegressionPredictionTransformer<NetworkModelParameters>, NetworkModelParameters>
{
    private readonly Context _context;
    private readonly Options _options;

    internal SnvrgNetworkRegressionTrainer(RegressionCatalog.RegressionTrainers catalog, Options options)
    {
        _options = SnvrgOptions.Snapshot(options);
        _context = new Context(catalog, nameof(SnvrgNetworkRegressionTrainer));
    }

    /// <inheritdoc/>
    public TrainerInfo Info => TrainerSchema.Info;

    /// <summary>
    /// Checks the input columns and adds the output columns. A shape has no sizes, so <c>Fit</c> checks those, before it reads a row.
    /// </summary>
    /// <param name="inputSchema">The columns that the trainer will be given.</param>
    public SchemaShape GetOutputSchema(SchemaShape inputSchema) =>
        InputColumns.OutputSchema(inputSchema, LearningTask.Regression, _options);

    /// <summary>Trains a model.</summary>
    /// <param name="input">The training rows.</param>
    public RegressionPredictionTransformer<NetworkModelParameters> Fit(IDataView input) => Train(input, validation: null, _options);

    /// <summary>Trains until the loss on held-out rows stops falling, and returns the model that did best on them.</summary>
    /// <param name="trainData">The training rows.</param>
    /// <param name="validationData">Held-out rows with the same columns.</param>
    public RegressionPredictionTransformer<NetworkModelParameters> Fit(IDataView trainData, IDataView validationData) =>
        Train(trainData, validationData ?? throw new ArgumentNullException(nameof(validationData)), _options);

    /// <summary>Continues from a trained model, whose scaling is kept.</summary>
    /// <param name="trainData">The training rows.</param>
    /// <param name="modelParameters">A model with the same layers and features.</param>
    public RegressionPredictionTransformer<NetworkModelParameters> Fit(IDataView trainData, NetworkModelParameters modelParameters) =>
        Train(trainData, validation: null, _options.StartingFrom(modelParameters));

    private RegressionPredictionTransformer<NetworkModelParameters> Train(
        IDataView input, IDataView? validation, SnvrgNetworkOptions options)
    {
        var model = NetworkJob.Fit(_context, LearningTask.Regression, options, input, validation);
        return StockTransformers.Regression(_context, model, input.Schema, options);
    }

    /// <summary>The settings of a <see cref="SnvrgNetworkRegressionTrainer"/>.</summary>
    public sealed class Options : SnvrgNetworkOptions
    {
        /// <summary>
        /// The loss. Null and <c>Auto</c> are <c>Squared</c>, without the labels that stand far apart. The others resist labels that are
        /// far off, and the trainer estimates how far that is.
        /// </summary>
        public RegressionLoss? Loss { get; set; }

        /// <summary>Under <see cref="RegressionLoss.Quantile"/>, the share of the labels that are to lie below the prediction.</summary>
        public float Quantile { get; set; } = 0.5f;

        /// <summary>
        /// For counts and amounts, a power from 1 to 2, as in <see cref="SnvrgPoissonTrainer.Options.TweediePower"/>. The prediction is
        /// then the exponential of the network's output. Null is 1 if there is an exposure, and otherwise leaves it to <see cref="Loss"/>.
        /// </summary>
        public float? TweediePower { get; set; }

        /// <summary>
        /// The column of exposures, if any: a <see cref="float"/> of at least 0, such as the years that a policy ran. The label is then
        /// a total over the exposure, and <c>Score</c> is the rate for one unit of it. Rows of no exposure are skipped.
        /// </summary>
        public string? ExposureColumnName { get; set; }

        internal override Family Family => TweediePower is null && ExposureColumnName is null
            ? Gaussian.Of(Loss ?? RegressionLoss.Auto, Quantile)
            : new Tweedie(TweediePower ?? 1);

        internal override string? Exposure => ExposureColumnName;

        private protected override void Validate()
        {
            base.Validate();
            OptionRange.Defined(Loss.GetValueOrDefault(), nameof(Loss));
            OptionRange.Quantile(Quantile, isUsed: Loss == RegressionLoss.Quantile);
            OptionRange.Between(TweediePower, 1, 2);
            OptionRange.Require(
                !Family.HasLogLink || Loss is null or RegressionLoss.Auto, Loss, "null beside a TweediePower or an exposure", nameof(Loss));
        }
    }
}
