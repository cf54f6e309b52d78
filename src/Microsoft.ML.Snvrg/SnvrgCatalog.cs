using Microsoft.ML.Snvrg;
using Microsoft.ML.Snvrg.Interop;
using static Microsoft.ML.BinaryClassificationCatalog;
using static Microsoft.ML.MulticlassClassificationCatalog;
using static Microsoft.ML.RegressionCatalog;

namespace Microsoft.ML;

/// <summary>Adds the SNVRG trainers to an <see cref="MLContext"/>'s catalogs.</summary>
public static partial class SnvrgCatalog
{
    /// <summary>Creates a <see cref="SnvrgBinaryTrainer"/>, which trains a linear binary classifier.</summary>
    /// <param name="catalog">The catalog.</param>
    /// <param name="labelColumnName">The label column: a <see cref="bool"/>.</param>
    /// <param name="featureColumnName">The feature column: a vector of <see cref="float"/> of known size.</param>
    /// <param name="exampleWeightColumnName">The column of row weights, if any.</param>
    /// <param name="loss">How a wrong prediction is counted, or null for the default.</param>
    /// <param name="penalty">A second cost on each weight, which can switch features off, or null for the default.</param>
    /// <param name="penaltyStrength">The penalty's strength, or null to choose it from the data.</param>
    /// <param name="l2Regularization">
    /// The cost of large weights, which guards against overfitting, or null to choose it from the data.
    /// </param>
    /// <param name="maximumNumberOfPasses">The most work to do, in passes through the rows, or null to choose it.</param>
    public static SnvrgBinaryTrainer Snvrg(
        this BinaryClassificationTrainers catalog,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        BinaryLoss? loss = null,
        Penalty? penalty = null,
        float? penaltyStrength = null,
        float? l2Regularization = null,
        int? maximumNumberOfPasses = null)
    {
        var options = new SnvrgBinaryTrainer.Options
        {
            LabelColumnName = labelColumnName,
            FeatureColumnName = featureColumnName,
            ExampleWeightColumnName = exampleWeightColumnName,
            PenaltyStrength = penaltyStrength,
            L2Regularization = l2Regularization,
            MaximumNumberOfPasses = maximumNumberOfPasses,
        };
        options.Loss = loss ?? options.Loss;
        options.Penalty = penalty ?? options.Penalty;
        return catalog.Snvrg(options);
    }

    /// <summary>Creates a <see cref="SnvrgBinaryTrainer"/> with any of its settings.</summary>
    /// <param name="catalog">The catalog.</param>
    /// <param name="options">The settings, which are copied.</param>
    public static SnvrgBinaryTrainer Snvrg(this BinaryClassificationTrainers catalog, SnvrgBinaryTrainer.Options options) =>
        new(new Context(catalog, nameof(SnvrgBinaryTrainer)), options);

    /// <summary>Creates a <see cref="SnvrgMulticlassTrainer"/>, which trains a linear multiclass classifier.</summary>
    /// <param name="catalog">The catalog.</param>
    /// <param name="labelColumnName">The label column: a key.</param>
    /// <param name="featureColumnName">The feature column: a vector of <see cref="float"/> of known size.</param>
    /// <param name="exampleWeightColumnName">The column of row weights, if any.</param>
    /// <param name="loss">How a wrong prediction is counted, or null for the default.</param>
    /// <param name="penalty">A second cost on each weight, which can switch features off, or null for the default.</param>
    /// <param name="penaltyStrength">The penalty's strength, or null to choose it from the data.</param>
    /// <param name="l2Regularization">
    /// The cost of large weights, which guards against overfitting, or null to choose it from the data.
    /// </param>
    /// <param name="maximumNumberOfPasses">The most work to do, in passes through the rows, or null to choose it.</param>
    public static SnvrgMulticlassTrainer Snvrg(
        this MulticlassClassificationTrainers catalog,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        MulticlassLoss? loss = null,
        Penalty? penalty = null,
        float? penaltyStrength = null,
        float? l2Regularization = null,
        int? maximumNumberOfPasses = null)
    {
        var options = new SnvrgMulticlassTrainer.Options
        {
            LabelColumnName = labelColumnName,
            FeatureColumnName = featureColumnName,
            ExampleWeightColumnName = exampleWeightColumnName,
            PenaltyStrength = penaltyStrength,
            L2Regularization = l2Regularization,
            MaximumNumberOfPasses = maximumNumberOfPasses,
        };
        options.Loss = loss ?? options.Loss;
        options.Penalty = penalty ?? options.Penalty;
        return catalog.Snvrg(options);
    }

    /// <summary>Creates a <see cref="SnvrgMulticlassTrainer"/> with any of its settings.</summary>
    /// <param name="catalog">The catalog.</param>
    /// <param name="options">The settings, which are copied.</param>
    public static SnvrgMulticlassTrainer Snvrg(this MulticlassClassificationTrainers catalog, SnvrgMulticlassTrainer.Options options) =>
        new(new Context(catalog, nameof(SnvrgMulticlassTrainer)), options);

    /// <summary>Creates a <see cref="SnvrgRegressionTrainer"/>, which trains a linear regression.</summary>
    /// <param name="catalog">The catalog.</param>
    /// <param name="labelColumnName">The label column: a <see cref="float"/>.</param>
    /// <param name="featureColumnName">The feature column: a vector of <see cref="float"/> of known size.</param>
    /// <param name="exampleWeightColumnName">The column of row weights, if any.</param>
    /// <param name="loss">How a wrong prediction is counted, or null for the default.</param>
    /// <param name="penalty">A second cost on each weight, which can switch features off, or null for the default.</param>
    /// <param name="penaltyStrength">The penalty's strength, or null to choose it from the data.</param>
    /// <param name="l2Regularization">
    /// The cost of large weights, which guards against overfitting, or null to choose it from the data.
    /// </param>
    /// <param name="maximumNumberOfPasses">The most work to do, in passes through the rows, or null to choose it.</param>
    public static SnvrgRegressionTrainer Snvrg(
        this RegressionTrainers catalog,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        RegressionLoss? loss = null,
        Penalty? penalty = null,
        float? penaltyStrength = null,
        float? l2Regularization = null,
        int? maximumNumberOfPasses = null)
    {
        var options = new SnvrgRegressionTrainer.Options
        {
            LabelColumnName = labelColumnName,
            FeatureColumnName = featureColumnName,
            ExampleWeightColumnName = exampleWeightColumnName,
            PenaltyStrength = penaltyStrength,
            L2Regularization = l2Regularization,
            MaximumNumberOfPasses = maximumNumberOfPasses,
        };
        options.Loss = loss ?? options.Loss;
        options.Penalty = penalty ?? options.Penalty;
        return catalog.Snvrg(options);
    }

    /// <summary>Creates a <see cref="SnvrgRegressionTrainer"/> with any of its settings.</summary>
    /// <param name="catalog">The catalog.</param>
    /// <param name="options">The settings, which are copied.</param>
    public static SnvrgRegressionTrainer Snvrg(this RegressionTrainers catalog, SnvrgRegressionTrainer.Options options) =>
        new(new Context(catalog, nameof(SnvrgRegressionTrainer)), options);

    /// <summary>Creates a <see cref="SnvrgPoissonTrainer"/>, which trains a model of counts or amounts.</summary>
    /// <param name="catalog">The catalog.</param>
    /// <param name="labelColumnName">The label column: a <see cref="float"/> of at least 0.</param>
    /// <param name="featureColumnName">The feature column: a vector of <see cref="float"/> of known size.</param>
    /// <param name="exampleWeightColumnName">The column of row weights, if any.</param>
    /// <param name="exposureColumnName">The column of exposures, if any. The prediction is then a rate.</param>
    /// <param name="tweediePower">1 for counts, 2 for amounts above 0, and in between for amounts that are often 0.</param>
    /// <param name="penalty">A second cost on each weight, which can switch features off, or null for the default.</param>
    /// <param name="penaltyStrength">The penalty's strength, or null to choose it from the data.</param>
    /// <param name="l2Regularization">
    /// The cost of large weights, which guards against overfitting, or null to choose it from the data.
    /// </param>
    /// <param name="maximumNumberOfPasses">The most work to do, in passes through the rows, or null to choose it.</param>
    public static SnvrgPoissonTrainer SnvrgPoisson(
        this RegressionTrainers catalog,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        string? exposureColumnName = null,
        float tweediePower = 1,
        Penalty? penalty = null,
        float? penaltyStrength = null,
        float? l2Regularization = null,
        int? maximumNumberOfPasses = null)
    {
        var options = new SnvrgPoissonTrainer.Options
        {
            LabelColumnName = labelColumnName,
            FeatureColumnName = featureColumnName,
            ExampleWeightColumnName = exampleWeightColumnName,
            ExposureColumnName = exposureColumnName,
            TweediePower = tweediePower,
            PenaltyStrength = penaltyStrength,
            L2Regularization = l2Regularization,
            MaximumNumberOfPasses = maximumNumberOfPasses,
        };
        options.Penalty = penalty ?? options.Penalty;
        return catalog.SnvrgPoisson(options);
    }

    /// <summary>Creates a <see cref="SnvrgPoissonTrainer"/> with any of its settings.</summary>
    /// <param name="catalog">The catalog.</param>
    /// <param name="options">The settings, which are copied.</param>
    public static SnvrgPoissonTrainer SnvrgPoisson(this RegressionTrainers catalog, SnvrgPoissonTrainer.Options options) =>
        new(new Context(catalog, nameof(SnvrgPoissonTrainer)), options);
}
