using Microsoft.ML.Snvrg;

namespace Microsoft.ML;

/// <content>The network trainers.</content>
public static partial class SnvrgCatalog
{
    /// <summary>Makes a <see cref="SnvrgNetworkTrainer"/>, which trains a neural network for multiclass classification.</summary>
    /// <param name="catalog">The trainers of an <see cref="MLContext"/>.</param>
    /// <param name="network">The layers before the output layer; null is <see cref="Network.Table"/>.</param>
    /// <param name="labelColumnName">The label column: a key.</param>
    /// <param name="featureColumnName">The feature column: a vector of <see cref="float"/> of known size.</param>
    /// <param name="exampleWeightColumnName">The column of row weights, if any.</param>
    /// <param name="maximumNumberOfPasses">The work to do, in passes through the rows; null chooses it from the number of rows.</param>
    public static SnvrgNetworkTrainer SnvrgNetwork(
        this MulticlassClassificationCatalog.MulticlassClassificationTrainers catalog,
        Network? network = null,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        int? maximumNumberOfPasses = null) =>
        new(catalog, NetworkOptions<SnvrgNetworkTrainer.Options>(
            network, labelColumnName, featureColumnName, exampleWeightColumnName, maximumNumberOfPasses));

    /// <summary>Makes a <see cref="SnvrgNetworkTrainer"/> with any settings.</summary>
    /// <param name="catalog">The trainers of an <see cref="MLContext"/>.</param>
    /// <param name="options">The settings, which are checked and copied.</param>
    public static SnvrgNetworkTrainer SnvrgNetwork(
        this MulticlassClassificationCatalog.MulticlassClassificationTrainers catalog, SnvrgNetworkTrainer.Options options) =>
        new(catalog, options);

    /// <summary>Makes a <see cref="SnvrgNetworkBinaryTrainer"/>, which trains a neural network for binary classification.</summary>
    /// <param name="catalog">The trainers of an <see cref="MLContext"/>.</param>
    /// <param name="network">The layers before the output layer; null is <see cref="Network.Table"/>.</param>
    /// <param name="labelColumnName">The label column: a <see cref="bool"/>.</param>
    /// <param name="featureColumnName">The feature column: a vector of <see cref="float"/> of known size.</param>
    /// <param name="exampleWeightColumnName">The column of row weights, if any.</param>
    /// <param name="maximumNumberOfPasses">The work to do, in passes through the rows; null chooses it from the number of rows.</param>
    public static SnvrgNetworkBinaryTrainer SnvrgNetwork(
        this BinaryClassificationCatalog.BinaryClassificationTrainers catalog,
        Network? network = null,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        int? maximumNumberOfPasses = null) =>
        new(catalog, NetworkOptions<SnvrgNetworkBinaryTrainer.Options>(
            network, labelColumnName, featureColumnName, exampleWeightColumnName, maximumNumberOfPasses));

    /// <summary>Makes a <see cref="SnvrgNetworkBinaryTrainer"/> with any settings.</summary>
    /// <param name="catalog">The trainers of an <see cref="MLContext"/>.</param>
    /// <param name="options">The settings, which are checked and copied.</param>
    public static SnvrgNetworkBinaryTrainer SnvrgNetwork(
        this BinaryClassificationCatalog.BinaryClassificationTrainers catalog, SnvrgNetworkBinaryTrainer.Options options) =>
        new(catalog, options);

    /// <summary>Makes a <see cref="SnvrgNetworkRegressionTrainer"/>, which trains a neural network for regression.</summary>
    /// <param name="catalog">The trainers of an <see cref="MLContext"/>.</param>
    /// <param name="network">The layers before the output layer; null is <see cref="Network.Table"/>.</param>
    /// <param name="labelColumnName">The label column: a <see cref="float"/>.</param>
    /// <param name="featureColumnName">The feature column: a vector of <see cref="float"/> of known size.</param>
    /// <param name="exampleWeightColumnName">The column of row weights, if any.</param>
    /// <param name="maximumNumberOfPasses">The work to do, in passes through the rows; null chooses it from the number of rows.</param>
    public static SnvrgNetworkRegressionTrainer SnvrgNetwork(
        this RegressionCatalog.RegressionTrainers catalog,
        Network? network = null,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        int? maximumNumberOfPasses = null) =>
        new(catalog, NetworkOptions<SnvrgNetworkRegressionTrainer.Options>(
            network, labelColumnName, featureColumnName, exampleWeightColumnName, maximumNumberOfPasses));

    /// <summary>Makes a <see cref="SnvrgNetworkRegressionTrainer"/> with any settings.</summary>
    /// <param name="catalog">The trainers of an <see cref="MLContext"/>.</param>
    /// <param name="options">The settings, which are checked and copied.</param>
    public static SnvrgNetworkRegressionTrainer SnvrgNetwork(
        this RegressionCatalog.RegressionTrainers catalog, SnvrgNetworkRegressionTrainer.Options options) =>
        new(catalog, options);

    private static TOptions NetworkOptions<TOptions>(Network? network, string label, string features, string? weight, int? passes)
        where TOptions : SnvrgNetworkOptions, new() =>
        new()
        {
            Network = network,
            LabelColumnName = label,
            FeatureColumnName = features,
            ExampleWeightColumnName = weight,
            MaximumNumberOfPasses = passes,
        };
}
