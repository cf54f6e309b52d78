using Microsoft.ML.Calibrators;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Shell;
using Microsoft.ML.Trainers;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>A trained predictor, and for a linear one its weights: one array, or one for each class.</summary>
internal sealed record Fitted(ITransformer Predictor, TrainingReport Report, float[][]? Weights)
{
    /// <summary>What turns a binary model's score into its probability.</summary>
    public PlattCalibrator? Calibrator => (Predictor as IPredictionTransformer<object>)?.Model switch
    {
        CalibratedModelParametersBase<LinearBinaryModelParameters, PlattCalibrator> line => line.Calibrator,
        CalibratedModelParametersBase<NetworkModelParameters, PlattCalibrator> network => network.Calibrator,
        _ => null,
    };
}

/// <summary>Makes the SNVRG trainer that a recipe describes, and fits it.</summary>
internal sealed record Learner(CleaningRules Rules, Recipe Recipe, int Seed, CancellationToken Cancellation)
{
    /// <summary>The title of a progress bar, or null for none.</summary>
    public string? Title { get; init; }

    /// <summary>Whether the rows have a column of groups, for the trainer to leave out together.</summary>
    private bool HasGroups { get; init; }

    private bool HasWeights { get; init; }

    public Fitted Fit(IDataView train)
    {
        var ml = new MLContext(Seed);
        Learner learner = this with
        {
            HasGroups = train.Schema.GetColumnOrNull(Splitter.TrainerGroups) is not null,
            HasWeights = train.Schema.GetColumnOrNull(Problem.WeightColumn) is not null,
        };
        return Recipe.IsNetwork ? learner.FitNetwork(ml, train) : learner.FitLinear(ml, train);
    }

    private Fitted FitLinear(MLContext ml, IDataView train)
    {
        bool path = Recipe.Model == ModelKind.Sparse;
        switch (Rules.Task)
        {
            case TaskKind.Binary:
                var binary = new SnvrgBinaryTrainer.Options { BalanceClasses = Recipe.Balance };
                binary.Loss = (BinaryLoss?)Recipe.Loss ?? binary.Loss;
                return Run(
                    Linear(binary),
                    options => path
                        ? ml.BinaryClassification.Trainers.Snvrg(options).FitPath(train).Best.Model
                        : ml.BinaryClassification.Trainers.Snvrg(options).Fit(train),
                    model => [[.. model.Model.SubModel.Weights]]);

            case TaskKind.Multiclass:
                var multiclass = new SnvrgMulticlassTrainer.Options { BalanceClasses = Recipe.Balance };
                multiclass.Loss = (MulticlassLoss?)Recipe.Loss ?? multiclass.Loss;
                return Run(
                    Linear(multiclass),
                    options => path
                        ? ml.MulticlassClassification.Trainers.Snvrg(options).FitPath(train).Best.Model
                        : ml.MulticlassClassification.Trainers.Snvrg(options).Fit(train),
                    model =>
                    {
                        VBuffer<float>[] weights = [];
                        model.Model.GetWeights(ref weights, out _);
                        return Array.ConvertAll(weights, row => row.DenseValues().ToArray());
                    });

            case TaskKind.Regression when Recipe.Power is float power:
                return Run(
                    Linear(new SnvrgPoissonTrainer.Options { TweediePower = power, ExposureColumnName = Rules.Exposure }),
                    options => path
                        ? ml.Regression.Trainers.SnvrgPoisson(options).FitPath(train).Best.Model
                        : ml.Regression.Trainers.SnvrgPoisson(options).Fit(train),
                    model => [[.. model.Model.Weights]]);

            default:
                var regression = new SnvrgRegressionTrainer.Options();
                regression.Loss = (RegressionLoss?)Recipe.Loss ?? regression.Loss;
                regression.Quantile = Recipe.Quantile ?? regression.Quantile;
                return Run(
                    Linear(regression),
                    options => path
                        ? ml.Regression.Trainers.Snvrg(options).FitPath(train).Best.Model
                        : ml.Regression.Trainers.Snvrg(options).Fit(train),
                    model => [[.. model.Model.Weights]]);
        }
    }

    private Fitted FitNetwork(MLContext ml, IDataView train) => Rules.Task switch
    {
        TaskKind.Binary => Run(
            Layered(new SnvrgNetworkBinaryTrainer.Options { Loss = (BinaryLoss?)Recipe.Loss, BalanceClasses = Recipe.Balance }),
            options => ml.BinaryClassification.Trainers.SnvrgNetwork(options).Fit(train)),
        TaskKind.Multiclass => Run(
            Layered(new SnvrgNetworkTrainer.Options { Loss = (MulticlassLoss?)Recipe.Loss, BalanceClasses = Recipe.Balance }),
            options => ml.MulticlassClassification.Trainers.SnvrgNetwork(options).Fit(train)),
        _ => Run(Layered(NetworkRegression()), options => ml.Regression.Trainers.SnvrgNetwork(options).Fit(train)),
    };

    private SnvrgNetworkRegressionTrainer.Options NetworkRegression()
    {
        var options = new SnvrgNetworkRegressionTrainer.Options
        {
            Loss = (RegressionLoss?)Recipe.Loss,
            TweediePower = Recipe.Power,
            ExposureColumnName = Rules.Exposure,
        };
        options.Quantile = Recipe.Quantile ?? options.Quantile;
        return options;
    }

    private TOptions Linear<TOptions>(TOptions options)
        where TOptions : SnvrgLinearOptions
    {
        options.Penalty = Recipe.Penalty ?? (Recipe.Model == ModelKind.Sparse ? Penalty.Mcp : options.Penalty);
        options.L2Regularization = Recipe.L2;
        options.ScaleStrengths = true;
        return options;
    }

    private TOptions Layered<TOptions>(TOptions options)
        where TOptions : SnvrgNetworkOptions
    {
        if (Recipe.NeedsPictures && Rules.PictureSize is int size)
        {
            options.Network = Recipe.Model == ModelKind.Cnn
                ? Network.LeNet(PictureProblem.Channels, size, size)
                : Network.ResNet(PictureProblem.Channels, size, size);
        }
        else
            options.Network = Recipe.Model == ModelKind.Table ? Network.Table() : Network.Mlp(Recipe.Hidden ?? []);
        options.Augmentation = Recipe.Augmentation;
        options.WeightDecay = Recipe.WeightDecay;
        return options;
    }

    private Fitted Run<TOptions, TModel>(TOptions options, Func<TOptions, TModel> fit, Func<TModel, float[][]>? weights = null)
        where TOptions : SnvrgOptions
        where TModel : ITransformer
    {
        options.MaximumNumberOfPasses = Recipe.Passes;
        options.PrintWarnings = false;
        options.CancellationToken = Cancellation;
        options.GroupColumnName = HasGroups ? Splitter.TrainerGroups : null;
        options.ExampleWeightColumnName = HasWeights ? Problem.WeightColumn : null;
        (TModel model, TrainingReport report) = Training.Watch(Title, options, fit);
        return new Fitted(model, report, weights?.Invoke(model));
    }
}
