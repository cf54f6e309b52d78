using Microsoft.ML.Calibrators;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Tests.EveryTrainer;
using Microsoft.ML.Trainers;

namespace Microsoft.ML.Snvrg.Tests.Linear;

internal static class Fits
{
    public static Run<ITransformer> Fit(this SnvrgLinearOptions options, Examples data)
    {
        options.ExampleWeightColumnName = data.Weights is null ? null : "Weight";
        return options.Fit(data.View());
    }

    public static Run<ITransformer> Fit(this SnvrgLinearOptions options, IDataView data, int seed = 0) =>
        Run.Watch(options, ml => Subject.Trainer(ml, options).Fit(data), seed);

    /// <summary>For each output, its weights and then its bias.</summary>
    public static double[][] Parameters(this ITransformer model)
    {
        static double[] Join(IEnumerable<float> weights, float bias) => [.. weights.Append(bias).Select(value => (double)value)];
        switch (((IPredictionTransformer<object>)model).Model)
        {
            case CalibratedModelParametersBase<LinearBinaryModelParameters, PlattCalibrator> binary:
                return [Join(binary.SubModel.Weights, binary.SubModel.Bias)];
            case MaximumEntropyModelParameters multiclass:
                VBuffer<float>[] weights = null;
                multiclass.GetWeights(ref weights, out _);
                return [.. weights.Zip(multiclass.GetBiases(), (output, bias) => Join(output.DenseValues(), bias))];
            case var other:
                return [Join(((LinearModelParameters)other).Weights, ((LinearModelParameters)other).Bias)];
        }
    }

    public static void Close(IEnumerable<float> expected, IEnumerable<float> actual, double tolerance) =>
        Assert.InRange(expected.Zip(actual, (left, right) => Math.Abs(left - right)).Max(), 0, tolerance);
}
