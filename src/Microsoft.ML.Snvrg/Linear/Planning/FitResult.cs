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

    /// <summary>A result whose leave-one-out estimate is made at first use.</summary>
    public static FitResult At(LinearProblem problem, LossFamily family, Solution solution, Hyperparameters chosen) =>
        new(solution, family, chosen, new(() => new LeaveOneOut(problem, problem.Objectives.Create(family, chosen, convex: true), solution.X, solution.PreconditionerPoint)));

    /// <summary>Keeps no more than the solution's nonzeros, and returns what makes the result again.</summary>
    public Func<FitResult> Pack(LinearProblem problem)
    {
        var (family, chosen, unpack) = (Family, Hyperparameters, X.Pack());
        var (_, objective, stationarity, reason) = Solution;
        return () => At(problem, family, new Solution(unpack(), objective, stationarity, reason), chosen);
    }

    /// <summary>The weights that rows with far feature values hold back. Collective.</summary>
    public List<BulkStep> HeldWeights(LinearProblem problem) => FarValues.HeldWeights(problem, problem.Objectives.Create(Family, Hyperparameters, convex: true), X);

    /// <summary>What turns a classifier's scores into log-odds. A flipped loss gets no offset, so its probabilities agree with its predicted labels. Collective.</summary>
    public Calibration Calibrate(LinearProblem problem) =>
        Solution.Reason == StopReason.SingleClass ? Calibration.None
        : Family.CountsErrors ? Calibration.OfErrorCounts(problem, X)
        : Family.FlipRate > 0 ? new Calibration(LeaveOneOut.Value.Scores.Clean.Factor)
        : Calibration.None;

    /// <summary>The model of the features as they came. Collective.</summary>
    public ScoredModel ToScoredModel(LinearProblem problem) => new(ToModel(problem), Hyperparameters.Strength, Solution.Reason);

    private LinearModel ToModel(LinearProblem problem)
    {
        if (problem.Data.Task == LearningTask.Binary)
        {
            var calibration = Calibrate(problem);
            return problem.Coordinates.ToModel(X) with { Calibration = (calibration.Slope, calibration.Offset) };
        }

        double factor = problem.Options.CalibratesScores ? Calibrate(problem).Slope : 1;
        return problem.Coordinates.ToModel(X.Times(factor));
    }
}

/// <summary>A model, its λ, how its fit ended and, on a path, the criterion that picks among models: the less, the better.</summary>
internal sealed record ScoredModel(LinearModel Model, double Strength, StopReason Reason, double Criterion = 0);

/// <summary>The models that were trained, which is one unless it was a path, with the position and the fit of the best.</summary>
internal sealed record TrainedModels(List<ScoredModel> Points, int Best, FitResult BestFit);
