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

    /// <param name="result">The model.</param>
    /// <param name="rows">Its scores of the rows whose mean it is to predict.</param>
    /// <param name="output">Its last layer.</param>
    /// <param name="matchesLabels">Whether the probabilities are to include the labels' mistakes. The left-out scores always do.</param>
    public static NetworkResult Apply(NetworkResult result, ScoredLabels rows, PlacedLayer output, bool matchesLabels)
    {
        var (family, none) = (result.Family, Calibration.None(rows.Outputs));
        var fitted = result.LeftOut is null ? none : Fit(result);
        var matched = family.HasDispersion || family.IsLikelihood
            ? fitted.CentredOn(rows, family)
            : LabelKeeping.Calibrate(fitted, rows, family.Likelihood);
        var (slope, biases) = matchesLabels ? matched
            : family.CountsErrors ? none
            : family.IsAutomatic || family.BlamesLabels ? result.Noise?.Calibration ?? matched
            : matched;

        float[] parameters = [.. result.Model.Parameters];
        TensorPrimitives.Multiply(parameters.AsSpan(output.WeightOffset), (float)slope, parameters.AsSpan(output.WeightOffset));
        for (int unit = 0; unit < biases.Length; unit++)
            parameters[output.BiasOffset + unit] += (float)biases[unit];
        return result with
        {
            Model = result.Model with { Parameters = parameters },
            LeftOut = result.LeftOut?.Rescaled(matched.Slope, result.IsJudgedByTrial ? fitted.Biases : matched.Biases),
        };
    }
}
