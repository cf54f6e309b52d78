using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Linear.Solver;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>Fits a sparse model at each of a falling series of strengths, each from the one before, and scores them.</summary>
internal sealed class LinearPath(LinearProblem problem, ISubproblemSolver solver)
{
    // Cited: glmnet ends a path at a hundredth of the first strength if there are more columns than rows. Otherwise, chosen by hand.
    private const double WideRange = 0.01;
    private const double TallRange = 0.001;

    // Chosen by hand: a path ends once a model has more weights than this, and more than one for so many rows. Later ones fit noise.
    private const int WeightsAlwaysAllowed = 50;
    private const int MinRowsPerWeight = 8;

    // Chosen by hand: keeps the logarithm finite for a perfect fit.
    private const double MinDeviation = 1e-6;

    private TrainingSet Data => problem.Data;

    /// <summary>The models, strongest penalty first.</summary>
    public List<ScoredFit> Run(int length)
    {
        var fits = Data.OnlyClass is null ? FitEach(ChooseLoss(length), length) : [Fit(problem.Options.Family, strength: 0, ProgressRange.Whole).Run(start: null)];
        double[] criteria = problem.Validation is null ? [.. fits.Select(InformationCriterion)] : ValidationLosses(fits);
        return [.. fits.Select((fit, k) => new ScoredFit(fit, fit.ToModel(problem), criteria[k]))];
    }

    /// <summary>An automatic loss is chosen once, at the default strength, so that the path's models compare.</summary>
    private LossFamily ChooseLoss(int length)
    {
        var family = problem.Options.Family;
        if (!family.IsAutomatic)
            return family;

        var chosen = Fit(family, problem.Options.PenaltyStrength, ProgressRange.Whole.Part(0, 1.0 / length)).FitRoughly(problem.NullModel()).Family;
        return chosen with { IsAutomatic = false };
    }

    private LinearFit Fit(LossFamily family, double? strength, ProgressRange progress) => new(problem, new FitSteps(problem, solver, strength, progress), family, onPath: true);

    private List<FitResult> FitEach(LossFamily family, int length)
    {
        float[] x = problem.NullModel();
        double first = AutomaticHyperparameters.StrengthOfEmptyModel(problem, family);
        double last = problem.Options.PenaltyStrength ?? (first * (problem.Layout.Columns > Data.EffectiveRows ? WideRange : TallRange));
        var fits = new List<FitResult>();
        for (int k = 0; k < length; k++)
        {
            double strength = last >= first ? last : first * Math.Pow(last / first, k / (length - 1.0));
            var fit = Fit(family, strength, ProgressRange.Whole.Part((double)k / length, (k + 1.0) / length));
            fits.Add(fit.From(x));
            x = fit.ConvexSolution!;

            bool fitsNoise = problem.Options.PenaltyStrength is null && Nonzeros(x) > Math.Max(WeightsAlwaysAllowed, Data.EffectiveRows / MinRowsPerWeight);
            if (last >= first || fitsNoise || fits[^1].Solution.Reason == StopReason.TimeLimit)
                break;
        }

        return fits;
    }

    /// <summary>The extended Bayesian information criterion (Chen and Chen, 2008), which allows for how many models there were to choose from.</summary>
    private double InformationCriterion(FitResult fit)
    {
        double rows = Data.EffectiveRows;
        double candidates = Math.Max(1, (double)problem.Layout.Columns * problem.Layout.Outputs);
        int chosen = Nonzeros(fit.X);
        double logModels = Enumerable.Range(0, Math.Min(chosen, (int)(candidates / 2))).Sum(k => Math.Log((candidates - k) / (k + 1)));
        return (rows * Deviance(fit)) + (chosen * Math.Log(Math.Max(2, rows))) + (2 * logModels);
    }

    /// <summary>Twice the mean negative log-likelihood, up to a constant.</summary>
    private double Deviance(FitResult fit)
    {
        if (fit.Family.FlipRate > 0)
            return 2 * problem.Analysis.MeanLoss(fit.X, fit.Family.Loss(1));
        if (Data.Task != LearningTask.Regression)
            return 2 * fit.Calibrate(problem).CrossEntropy(problem, fit.X);

        var residuals = problem.Analysis.Residuals(fit.X);
        double deviation = fit.Family.HasScale || fit.Family.Cutoff is not null ? residuals.ClippedDeviation() : residuals.Deviation(centre: 0);
        return 2 * Math.Log(Math.Max(MinDeviation, deviation));
    }

    // One residual scale for all, or their losses would not compare.
    private double[] ValidationLosses(List<FitResult> fits)
    {
        var loss = fits[0].Family.Loss(fits.Min(fit => fit.Hyperparameters.ResidualScale));
        return [.. fits.Select(fit => problem.Validation!.Score(fit.X, loss).Loss * problem.Coordinates.Label.LossUnit)];
    }

    private int Nonzeros(float[] x) => x.Where((weight, at) => weight != 0 && at % problem.Layout.Stride != problem.Layout.Bias).Count();
}
