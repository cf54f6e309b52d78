using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>Calibrates a network, in its output layer. Every method is collective.</summary>
internal static class OutputCalibration
{
    /// <summary>
    /// The slope never exceeds 1: a trial may be too unsure only because it is short, and a few rows may happen to hold no mistake.
    /// One far row can decide a regression's, which must therefore help by a standard error.
    /// </summary>
    public static Calibration Fit(NetworkResult result)
    {
        var (family, leftOut) = (result.Family, result.LeftOut!);
        var none = Calibration.None(leftOut.Outputs);
        if (family.HasScale || Calibration.Fit(leftOut, family.Likelihood) is not { Slope: < 1 } fit)
            return none;
        return !family.HasDispersion || fit.Apply(leftOut).Losses(family).LeadOver(leftOut.Losses(family)) > 1 ? fit : none;
    }

    /// <summary>The calibration of a model, and the model with its left-out scores matched to the labels.</summary>
    /// <param name="result">The model.</param>
    /// <param name="rows">Its scores of the rows whose mean it is to predict.</param>
    /// <param name="matchesLabels">Whether the probabilities are to include the labels' mistakes.</param>
    public static (Calibration Calibration, NetworkResult Result) Choose(NetworkResult result, ScoredLabels rows, bool matchesLabels)
    {
        var (family, none) = (result.Family, Calibration.None(rows.Outputs));
        if (family is { HasScale: true, Level: null })
            return (none, result);

        var fitted = result.LeftOut is null ? none : Fit(result);
        var matched = family.HasDispersion || family.IsLikelihood
            ? fitted.CentredOn(rows, family)
            : LabelKeeping.Calibrate(fitted, rows, family.Likelihood);
        var chosen = matchesLabels ? matched
            : family.CountsErrors ? none
            : family.IsAutomatic || family.BlamesLabels ? result.Noise?.Calibration ?? matched
            : matched;
        return (chosen, result with
        {
            LeftOut = result.LeftOut?.Rescaled(matched.Slope, result.Members[0].Problem.IsHeldOut ? fitted.Biases : matched.Biases),
        });
    }

    /// <summary>A lone network's parameters with a calibration folded into the output layer.</summary>
    public static float[] Fold(Calibration calibration, float[] trained, PlacedLayer output)
    {
        float[] parameters = [.. trained];
        var weights = parameters.AsSpan(output.WeightOffset);
        TensorPrimitives.Multiply(weights, (float)calibration.Slope, weights);
        for (int unit = 0; unit < output.BiasCount; unit++)
            parameters[output.BiasOffset + unit] += (float)calibration.Biases[unit];
        return parameters;
    }
}
