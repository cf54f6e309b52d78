using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Linear.Solver;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>The solution that a fit settled on.</summary>
/// <param name="Solution">The solution.</param>
/// <param name="Hyperparameters">The numbers in its objective.</param>
/// <param name="NeedsCalibration">Whether it is a classifier whose scores are not log-odds.</param>
internal sealed record FitResult(Solution Solution, Hyperparameters Hyperparameters, bool NeedsCalibration = false)
{
    /// <summary>The model of the features as they came, calibrated if its loss does not give probabilities by itself. Collective.</summary>
    public LinearModel ToModel(LinearProblem problem)
    {
        float[] x = Solution.X;
        if (NeedsCalibration && problem.Data.Task == LearningTask.Binary)
            return problem.Coordinates.ToModel(x) with { Calibration = Calibration.Platt(problem, x) };
        if (NeedsCalibration && problem.Options.CalibratesScores)
        {
            float factor = Calibration.InverseTemperature(problem, x);
            x = Array.ConvertAll(x, weight => factor * weight);
        }

        return problem.Coordinates.ToModel(x);
    }
}

/// <summary>A fit with its model and, on a path, the criterion that picks among them: the less, the better.</summary>
internal sealed record ScoredFit(FitResult Fit, LinearModel Model, double Criterion);
