using Microsoft.ML.Calibrators;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Trainers;

namespace Microsoft.ML.Snvrg.Interop;

/// <summary>Converts to and from ML.NET's own linear models, which load and score without this package.</summary>
internal static class StockLinearModels
{
    public static CalibratedModelParametersBase<LinearBinaryModelParameters, PlattCalibrator> Binary(Context context, LinearModel model)
    {
        // ML.NET's calibrator is 1 / (1 + exp(slope·score + offset)), so both signs turn.
        var calibrator = new PlattCalibrator(context.Host, -model.Calibration.Slope, 0 - model.Calibration.Offset);
        var linear = new LinearBinaryModelParameters(context.Host, Weights(model, 0), model.Biases[0]);
        return new ParameterMixingCalibratedModelParameters<LinearBinaryModelParameters, PlattCalibrator>(context.Host, linear, calibrator);
    }

    public static MaximumEntropyModelParameters Multiclass(Context context, LinearModel model, string[]? classNames)
    {
        int classes = model.Biases.Length;
        if (classes > 1)
            return new(
                context.Host,
                [.. model.Biases.Select((_, output) => Weights(model, output))],
                model.Biases,
                classes,
                model.Width,
                classNames);

        // Only the constructor that takes all parameters as one vector accepts a single class, whose probability is 1 whatever they are.
        return new(
            context.Host, new VBuffer<float>(1 + model.Width, count: 0, values: null, indices: null), classes, model.Width, classNames);
    }

    public static LinearRegressionModelParameters Regression(Context context, LinearModel model) =>
        new(context.Host, Weights(model, 0), model.Biases[0]);

    public static PoissonRegressionModelParameters Poisson(Context context, LinearModel model) =>
        new(context.Host, Weights(model, 0), model.Biases[0]);

    public static LinearModel? Read(LinearModelParameters? model) => model is null ? null : Dense([[.. model.Weights]], [model.Bias]);

    public static LinearModel? Read(LinearMulticlassModelParametersBase? model)
    {
        if (model is null)
            return null;
        VBuffer<float>[] weights = [];
        model.GetWeights(ref weights, out int classes);
        return Dense([.. weights.Take(classes).Select(output => output.DenseValues().ToArray())], [.. model.GetBiases()]);
    }

    private static LinearModel Dense(float[][] weights, float[] biases) =>
        new(weights[0].Length, [.. Enumerable.Range(0, weights[0].Length)], weights, biases);

    /// <summary>ML.NET cannot load a multiclass model that was saved from a sparse vector with a zero among its values.</summary>
    private static VBuffer<float> Weights(LinearModel model, int output)
    {
        float[] weights = model.Weights[output];
        if (model.Columns.Length == model.Width)
            return new(model.Width, weights);
        int[] used = [.. Enumerable.Range(0, weights.Length).Where(k => weights[k] != 0)];
        return new(model.Width, used.Length, Array.ConvertAll(used, k => weights[k]), Array.ConvertAll(used, k => model.Columns[k]));
    }
}
