using Microsoft.ML.Calibrators;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>A threshold to save, and how such a choice fares.</summary>
/// <param name="Aim">What it was chosen for.</param>
/// <param name="Threshold">The probability from which the positive class is predicted.</param>
/// <param name="LeftOut">The rows that chose it.</param>
/// <param name="Judged">The measured rows, each at a threshold that it had no say in.</param>
internal sealed record Decision(Aim Aim, float Threshold, Outcomes LeftOut, Outcomes Judged)
{
    /// <param name="aim">What the user wants.</param>
    /// <param name="measured">The outcomes of each split that is reported.</param>
    /// <param name="inner">Those of folds within the training rows, if there is only one split.</param>
    /// <param name="measuredHaveSay">False for the user's own test rows.</param>
    public static Decision Make(Aim aim, Outcomes[] measured, Outcomes[] inner, bool measuredHaveSay)
    {
        Outcomes all = Outcomes.Join(measuredHaveSay ? [.. inner, .. measured] : inner);
        if (!all.Labels.Contains(1))
            throw new InvalidDataException($"No row that was left out is positive, so {aim.Flag} cannot be chosen. It needs more rows.");

        float threshold = aim.Choose(all) ?? throw new InvalidDataException(
            $"No threshold reaches {aim.Flag} on rows that were left out. The most is " +
            $"{Math.Floor(100 * PrecisionAim.Candidates(all).Max(cutoff => cutoff.Precision)) / 100}: ask for that or less, "
            + "or pass --recall.");
        Outcomes Judge(Outcomes part) =>
            part.At(aim.Choose(Outcomes.Join([.. inner, .. measured.Where(other => !ReferenceEquals(other, part))]))
                ?? float.PositiveInfinity);
        return new Decision(aim, threshold, all, Outcomes.Join(Array.ConvertAll(measured, Judge)));
    }

    /// <summary>The predictor with the threshold inside it, so that any program which loads the model predicts by it.</summary>
    public ITransformer Apply(ITransformer predictor) => predictor switch
    {
        BinaryPredictionTransformer<CalibratedModelParametersBase<LinearBinaryModelParameters, PlattCalibrator>> line => Apply(line),
        _ => Apply((BinaryPredictionTransformer<CalibratedModelParametersBase<NetworkModelParameters, PlattCalibrator>>)predictor),
    };

    // ML.NET holds the score against its threshold, and the probability is 1 / (1 + exp(slope * score + offset)).
    private BinaryPredictionTransformer<CalibratedModelParametersBase<T, PlattCalibrator>> Apply<T>(
        BinaryPredictionTransformer<CalibratedModelParametersBase<T, PlattCalibrator>> predictor)
        where T : class
    {
        PlattCalibrator calibrator = predictor.Model.Calibrator;

        // A probability rounds to 1 well before its score is infinite.
        double probability = Math.Min(Threshold, MathF.BitDecrement(1));
        double score = (Math.Log((1 - probability) / probability) - calibrator.Offset) / -Math.Abs(calibrator.Slope);
        return new MLContext().BinaryClassification.ChangeModelThreshold(
            predictor, double.IsNaN(score) ? float.MinValue : (float)Math.Clamp(score, float.MinValue, float.MaxValue));
    }
}
