using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>Platt's (1999) logistic fit of labels to scores, with his smoothed targets, by Newton's method with halving.</summary>
internal sealed class PlattScaling
{
    // Chosen by hand: guards that a fit of two numbers does not normally reach.
    private const int MaxIterations = 50;
    private const double MinStepLength = 1e-6;
    private const double MinDecrease = 1e-10;
    private const double Ridge = 1e-9;

    // ML.NET needs the probability to rise with the score, so scores that say nothing get this slope in place of zero.
    private const double MinSlope = 1e-6;

    private readonly (double Score, double Target, double Weight)[] _points;
    private readonly double _priorLogOdds;

    /// <param name="summary">A binary classifier's summary.</param>
    /// <param name="rows">The number of rows, which sets how much the targets are smoothed.</param>
    public PlattScaling(ClassifierSummary summary, double rows)
    {
        double[] targets = [1 / ((summary.Weight[0] * rows) + 2), 1 - (1 / ((summary.Weight[1] * rows) + 2))];
        _points = [.. summary.Scores!.Points.Select(point => (point.Score, targets[point.Label], point.Weight))];
        _priorLogOdds = Math.Log((summary.Weight[1] + Ridge) / (summary.Weight[0] + Ridge));
    }

    public (double Slope, double Offset) Fit()
    {
        double slope = 0, offset = 0;
        double loss = Loss(slope, offset);
        for (int iteration = 0; iteration < MaxIterations; iteration++)
        {
            var step = NewtonStep(slope, offset);
            double LossAt(double length) => Loss(slope - (length * step.Slope), offset - (length * step.Offset));
            double length = 1;
            while (!(LossAt(length) <= loss) && length > MinStepLength)
                length /= 2;
            double next = LossAt(length);
            if (!(next < loss - MinDecrease))
                break;
            slope -= length * step.Slope;
            offset -= length * step.Offset;
            loss = next;
        }

        return slope > 0 ? (slope, offset) : (MinSlope, _priorLogOdds);
    }

    private double Loss(double slope, double offset) => _points.Sum(point =>
    {
        double logOdds = (slope * point.Score) + offset;
        return point.Weight * (Math.Max(logOdds, 0) + Math.Log(1 + Math.Exp(-Math.Abs(logOdds))) - (point.Target * logOdds));
    });

    private (double Slope, double Offset) NewtonStep(double slope, double offset)
    {
        double slopeGradient = 0, offsetGradient = 0;
        double slopeCurvature = Ridge, mixedCurvature = 0, offsetCurvature = Ridge;
        foreach (var (score, target, weight) in _points)
        {
            double probability = 1 / (1 + Math.Exp(-((slope * score) + offset)));
            double gradient = weight * (probability - target);
            double curvature = weight * probability * (1 - probability);
            slopeGradient += gradient * score;
            offsetGradient += gradient;
            slopeCurvature += curvature * score * score;
            mixedCurvature += curvature * score;
            offsetCurvature += curvature;
        }

        double determinant = (slopeCurvature * offsetCurvature) - (mixedCurvature * mixedCurvature);
        return (
            ((offsetCurvature * slopeGradient) - (mixedCurvature * offsetGradient)) / determinant,
            ((slopeCurvature * offsetGradient) - (mixedCurvature * slopeGradient)) / determinant);
    }
}
