using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// Finds inputs that the earlier ones nearly determine, where the small remainder predicts the label, as an end time beside a start time
/// does. No step of a network reaches weights that large, so it trains on the standardised remainder in place of such an input.
/// The change is linear, and is folded into the first layer afterwards.
/// </summary>
internal sealed class InputDifferences
{
    // Chosen by hand: the covariance of so many rows of so many inputs costs little beside the training.
    private const int MaxRows = 2048;
    private const int MaxInputs = 128;
    private const int MaxClasses = 32;

    // Chosen by hand: a remainder is small below this share of its input's variance. Below that share it is single precision's rounding.
    private const double SmallRemainder = 1e-3;
    private const double RoundingRemainder = 1e-10;

    // Chosen by hand: a remainder's correlation with the label must be five standard errors from zero.
    private const double MinSquare = 25;

    // For each replaced input, last first: the coefficients of a constant 1 and of the inputs up to it.
    private readonly List<(int Input, double[] Coefficients)> _remainders = [];

    /// <summary>
    /// The differences that a network's first layer needs, or null if there are none or it could not hold them. Collective.
    /// </summary>
    public static InputDifferences? Find(ScaledExamples examples, Architecture architecture, TrainingRun run)
    {
        if (architecture.Layers[0].Layer is not DenseLayer || examples.Width > MaxInputs || architecture.Outputs > MaxClasses)
            return null;

        double[][] moments = Moments(examples, architecture.Outputs, run.Workspace);
        double rows = Math.Min(examples.TotalRows, MaxRows);
        var found = new InputDifferences();

        // Gram-Schmidt on a constant and then the inputs, with each vector held as its coefficients.
        var basis = new List<double[]>();
        for (int column = 0; column <= examples.Width; column++)
        {
            double[] remainder = new double[moments.Length];
            remainder[column] = 1;
            foreach (double[] unit in basis)
                TensorPrimitives.MultiplyAdd<double>(unit, -TensorPrimitives.Dot<double>(unit, moments[column]), remainder, remainder);
            double variance = TensorPrimitives.Dot<double>(remainder, moments[column]);
            if (!(variance > RoundingRemainder * moments[column][column]))
                continue;

            TensorPrimitives.Divide(remainder, Math.Sqrt(variance), remainder);
            basis.Add(remainder);
            bool Predicts(int label) =>
                rows * Math.Pow(TensorPrimitives.Dot<double>(remainder, moments[label]), 2) > MinSquare * Variance(moments, label);
            if (variance < SmallRemainder * Variance(moments, column)
                && Enumerable.Range(examples.Width + 1, architecture.Outputs).Any(Predicts))
                found._remainders.Insert(0, (column - 1, remainder[..(column + 1)]));
        }

        return found._remainders.Count > 0 ? found : null;
    }

    /// <summary>Replaces a row's scaled inputs by the remainders.</summary>
    public void Apply(Span<float> inputs)
    {
        foreach (var (input, coefficients) in _remainders)
        {
            double remainder = coefficients[0];
            for (int other = 0; other <= input; other++)
                remainder += coefficients[other + 1] * inputs[other];
            inputs[input] = (float)remainder;
        }
    }

    /// <summary>The parameters of the same function of the inputs as they were.</summary>
    public float[] Fold(float[] trained, PlacedLayer first)
    {
        float[] folded = [.. trained];
        for (int unit = 0; unit < first.BiasCount; unit++)
        {
            var weights = folded.AsSpan(first.WeightOffset + (unit * first.FanIn), first.FanIn);
            foreach (var (input, coefficients) in Enumerable.Reverse(_remainders))
            {
                double weight = weights[input];
                weights[input] = 0;
                folded[first.BiasOffset + unit] += (float)(weight * coefficients[0]);
                for (int other = 0; other <= input; other++)
                    weights[other] += (float)(weight * coefficients[other + 1]);
            }
        }

        return folded;
    }

    private static double Variance(double[][] moments, int column) => moments[column][column] - (moments[0][column] * moments[0][column]);

    /// <summary>The weighted mean products of a constant 1, the inputs, and the label or each class's indicator.</summary>
    private static double[][] Moments(ScaledExamples examples, int outputs, Workspace workspace)
    {
        var sample = examples.Sample(MaxRows);
        int order = 1 + examples.Width + outputs;
        double[] sums = new double[order * order];
        double[] row = new double[order];
        float[] inputs = new float[examples.Width];
        row[0] = 1;
        for (int i = 0; i < sample.Count; i++)
        {
            var (label, weight) = sample.Read(i, inputs);
            TensorPrimitives.ConvertChecked<float, double>(inputs, row.AsSpan(1));
            for (int output = 0; output < outputs; output++)
                row[1 + inputs.Length + output] = outputs == 1 ? label : label == output ? 1 : 0;
            for (int a = 0; a < order; a++)
                TensorPrimitives.MultiplyAdd<double>(
                    row, row[a] * weight * examples.Share / sample.Count, sums.AsSpan(a * order, order), sums.AsSpan(a * order, order));
        }

        workspace.Cluster.Sum(sums);
        TensorPrimitives.Divide(sums, sums[0], sums);
        return [.. sums.Chunk(order)];
    }
}
