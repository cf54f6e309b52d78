using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Linear.Solver;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>A solution, with the loss and the hyperparameters that go with it.</summary>
/// <param name="Solution">The solution.</param>
/// <param name="Family">Its loss.</param>
/// <param name="Hyperparameters">Those of its objective or, after a rough fit, the better ones that it suggests.</param>
/// <param name="LeaveOneOut">How much it has memorised.</param>
internal sealed record FitResult(Solution Solution, LossFamily Family, Hyperparameters Hyperparameters, Lazy<LeaveOneOut> LeaveOneOut)
{
    public float[] X => Solution.X;

    /// <summary>The weights that rows with far feature values hold back. Collective.</summary>
    public List<BulkStep> HeldWeights(LinearProblem problem) => FarValues.HeldWeights(problem, problem.Objectives.Create(Family, Hyperparameters, convex: true), X);

    /// <summary>What turns a classifier's scores into log-odds. A flipped loss gets no offset, so its probabilities agree with its predicted labels. Collective.</summary>
    public Calibration Calibrate(LinearProblem problem) =>
        Solution.Reason == StopReason.SingleClass ? Calibration.None
        : Family.CountsErrors ? Calibration.OfErrorCounts(problem, X)
        : Family.FlipRate > 0 ? new Calibration(LeaveOneOut.Value.Scores.Clean.Factor)
        : Calibration.None;

    /// <summary>The model of the features as they came. Collective.</summary>
    public LinearModel ToModel(LinearProblem problem)
    {
        if (problem.Data.Task == LearningTask.Binary)
        {
            var calibration = Calibrate(problem);
            return problem.Coordinates.ToModel(X) with { Calibration = (calibration.Slope, calibration.Offset) };
        }

        float factor = problem.Options.CalibratesScores ? (float)Calibrate(problem).Slope : 1;
        return problem.Coordinates.ToModel(Array.ConvertAll(X, weight => factor * weight));
    }
}

/// <summary>A fit with its model and, on a path, the criterion that picks among them: the less, the better.</summary>
internal sealed record ScoredFit(FitResult Fit, LinearModel Model, double Criterion);
