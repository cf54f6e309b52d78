using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>Turns the scores of a bounded loss into log-odds of the labels as they are, wrong ones included. Every method is collective.</summary>
/// <param name="Slope">What the scores are multiplied by.</param>
/// <param name="Offset">What is then added, for two classes.</param>
internal sealed record Calibration(double Slope, double Offset = 0)
{
    public static Calibration None { get; } = new(1);

    /// <summary>For a loss that counts errors: Platt's fit for two classes, and for more, the one factor of at most 1 with the least cross-entropy.</summary>
    public static Calibration OfErrorCounts(LinearProblem problem, float[] x)
    {
        if (problem.Data.Task != LearningTask.Binary)
            return new Calibration(Math.Min(1, ScoredLabels.At(problem, x).Clean.Factor));
        var (slope, offset) = new PlattScaling(problem.Analysis.Summarize(x), problem.Data.EffectiveRows).Fit();
        return new Calibration(slope, offset);
    }

    /// <summary>A classifier's mean cross-entropy after this calibration.</summary>
    public double CrossEntropy(LinearProblem problem, float[] x)
    {
        float[] calibrated = x.Times(Slope);
        calibrated[problem.Layout.Bias] += (float)Offset;
        return problem.Analysis.MeanLoss(calibrated, LossFamily.LikelihoodOf(problem.Data.Task).Loss(1));
    }
}
