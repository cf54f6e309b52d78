using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Linear.Solver;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>A solution, with the loss and the hyperparameters that it was solved under. Every method is collective.</summary>
internal sealed record FitResult(LinearProblem Problem, Solution Solution, Family Family, Hyperparameters Used)
{
    private (ScoredLabels Rows, double EffectiveWeights)? _estimate;
    private FlippedLabels? _calibrated;
    private FlippedLabels? _explained;

    public float[] X => Solution.X;

    /// <summary>The training rows' scores, each as if it had been left out.</summary>
    public ScoredLabels Estimate() =>
        (_estimate ??=
            LeaveOneOut.Of(Problem, Problem.Objectives.Create(Family, Used, convex: true), X, Solution.PreconditionerPoint)).Rows;

    /// <summary>
    /// MacKay's (1992) update towards the L2 under which the labels are likeliest: n·Σ L2·w² is the effective number of weights.
    /// </summary>
    public double L2ByEvidence()
    {
        Estimate();
        float[] l2 = Problem.Objectives.Create(Family, Used, convex: true).Regularizer.L2;
        double penalty = X.Select((weight, at) => (double)l2[at % l2.Length] * weight * weight).Sum();

        // Even flips weaken the pull of every row. Uneven ones only move it to another class.
        double flipped = Family.Mistakes is { AreEven: true } even ? even.Rate : 0;
        double signal = 1 - (flipped * Problem.Data.ClassesPresent / (Problem.Data.ClassesPresent - 1));
        return Used.L2 * signal * _estimate!.Value.EffectiveWeights / (Problem.Units.Count * penalty);
    }

    /// <summary>A classifier's <see cref="Estimate"/>, calibrated with every label taken as right.</summary>
    public FlippedLabels Calibrated() => _calibrated ??= FlippedLabels.At(Estimate(), Family.Likelihood);

    /// <summary>The same under the mistakes that the loss allows for.</summary>
    public FlippedLabels Explained() => Family.Mistakes is null ? Calibrated() : _explained ??= FlippedLabels.At(Estimate(), Family);

    /// <summary>The scores that the fit is judged by: those of the validation set, if there is one.</summary>
    public ScoredLabels LeftOut() => Problem.Validation?.Sample(X) ?? Estimate();

    /// <summary>What turns a classifier's scores into the log-odds that the user asked for.</summary>
    public Calibration Calibrate() =>
        Problem.Options.Calibrates || Family.IsLikelihood ? MatchLabels()
        : Family.Mistakes is null ? Calibration.None(Problem.Layout.Outputs)
        : Explained().Calibration;

    /// <summary>
    /// What turns them into the log-odds of labels like the training ones. Those of a likelihood that was named already are.
    /// </summary>
    public Calibration MatchLabels()
    {
        if (Family.Level is not null)
            return Calibration.None(outputs: 1).CentredOn(Problem.RowsAt(X), Family);
        bool isNeeded = Family is Classification && (!Family.IsLikelihood || (Family.IsAutomatic && Problem.Options.ChoosesL2));
        bool isTooLate = Solution.Reason == StopReason.TimeLimit && Family.IsLikelihood && _calibrated is null;
        if (!isNeeded || isTooLate || Solution.Reason == StopReason.SingleClass)
            return Calibration.None(Problem.Layout.Outputs);
        var training = Problem.RowsAt(X);
        var best = Family.CountsErrors || Problem.Validation is not null
            ? Calibration.Fit(Problem.Validation?.Sample(X) ?? training, Family.Likelihood)
            : Calibrated().Calibration;
        return Family.Mistakes is not null
            ? LabelKeeping.Calibrate(best, training, Family.Likelihood)
            : best.CentredOn(training, Family.Likelihood);
    }

    /// <summary>
    /// The model of the features as they came. A robust binary one keeps its scores if it can, with a calibrator beside them.
    /// </summary>
    public LinearModel ToModel(Calibration calibration) =>
        Family is Classification { IsBinary: true, IsLikelihood: false } && (Family.CountsErrors || calibration.Biases[0] == 0)
        ? Problem.Coordinates.ToModel(X) with { Calibration = (calibration.Slope, calibration.Biases[0]) }
        : Problem.Coordinates.ToModel(Problem.Layout.Rescaled(X, calibration.Slope, calibration.Biases));

    /// <summary>Keeps no more than the solution's nonzeros, and returns what makes the result again.</summary>
    public Func<FitResult> Pack()
    {
        var ((problem, (_, objective, stationarity, reason), family, used), unpack) = (this, X.Pack());
        return () => new(problem, new Solution(unpack(), objective, stationarity, reason), family, used);
    }
}

/// <summary>A model, its λ, how its fit ended and, on a path, the criterion that picks among models: the less, the better.</summary>
internal sealed record ScoredModel(LinearModel Model, double Strength, StopReason Reason, double Criterion = 0);

/// <summary>The models that were trained, which is one unless it was a path, with the position, fit and calibration of the best.</summary>
internal sealed record TrainedModels(List<ScoredModel> Points, int Best, FitResult BestFit, Calibration Calibration);
