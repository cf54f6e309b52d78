using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Linear.Solver;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Runs;
using Microsoft.ML.Snvrg.Selection;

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
    public TrainedModels Run(int length)
    {
        var fits = Data.OnlyClass is null
            ? FitEach(ChooseLoss(length), length)
            : [Fit(problem.Family, strength: 0, ProgressRange.Whole).Run(start: null)];
        var points = new List<ScoredModel>();
        var calibrations = new List<Calibration>();
        var packed = new List<Func<FitResult>>();
        foreach (var fit in fits)
        {
            var calibration = fit.Calibrate();
            double criterion = problem.Validation is null ? InformationCriterion(fit, calibration) : 0;
            points.Add(new ScoredModel(fit.ToModel(calibration), fit.Used.Strength, fit.Solution.Reason, criterion));
            calibrations.Add(calibration);
            packed.Add(fit.Pack());
        }

        if (problem.Validation is not null)
            points = [.. points.Zip(ValidationLosses(packed.Select(unpack => unpack())), (point, loss) => point with { Criterion = loss })];
        int best = points.Index().MinBy(point => point.Item.Criterion).Index;
        return new TrainedModels(points, best, packed[best](), calibrations[best]);
    }

    /// <summary>An automatic loss is chosen once, at the default strength, so that the path's models compare.</summary>
    private Family ChooseLoss(int length)
    {
        var family = problem.Family;
        if (!family.IsAutomatic)
            return family;

        var chosen = Fit(family, problem.Options.PenaltyStrength, ProgressRange.Whole.Part(0, 1.0 / length))
            .FitRoughly(problem.NullModel()).Family;
        return chosen with { IsAutomatic = false };
    }

    private LinearFit Fit(Family family, double? strength, ProgressRange progress, PathPredictor? predictor = null) =>
        new(problem, new FitSteps(problem, solver, strength, progress, validation: null) { Predictor = predictor }, family, onPath: true);

    private IEnumerable<FitResult> FitEach(Family family, int length)
    {
        float[] x = problem.NullModel();
        double first = Strengths.OfEmptyModel(problem, family);
        double last = problem.Options.PenaltyStrength ?? (first * (problem.Layout.Columns > problem.Units.Count ? WideRange : TallRange));
        double ratio = Math.Pow(last / first, 1 / (length - 1.0));
        var predictor = new PathPredictor(ratio);
        for (int k = 0; k < length; k++)
        {
            double strength = last >= first ? last : first * Math.Pow(ratio, k);
            var fit = Fit(family, strength, ProgressRange.Whole.Part((double)k / length, (k + 1.0) / length), predictor);
            var result = fit.Run(x);
            yield return result;
            x = fit.ConvexSolution!;
            predictor.Add(x, result.X);

            bool fitsNoise = problem.Options.PenaltyStrength is null
                && Nonzeros(x) > Math.Max(WeightsAlwaysAllowed, problem.Units.Count / MinRowsPerWeight);
            if (last >= first || fitsNoise || result.Solution.Reason == StopReason.TimeLimit)
                break;
        }
    }

    /// <summary>
    /// The extended Bayesian information criterion (Chen and Chen, 2008), which allows for how many models there were to choose from.
    /// </summary>
    private double InformationCriterion(FitResult fit, Calibration calibration)
    {
        double rows = problem.Units.Count;
        double candidates = Math.Max(1, (double)problem.Layout.Columns * problem.Layout.Outputs);
        int chosen = Nonzeros(fit.X);
        double logModels = Enumerable.Range(0, Math.Min(chosen, (int)(candidates / 2))).Sum(k => Math.Log((candidates - k) / (k + 1)));
        return (rows * Deviance(fit, calibration)) + (chosen * Math.Log(Math.Max(2, rows))) + (2 * logModels);
    }

    /// <summary>
    /// Twice the mean negative log-likelihood, up to a constant, with the noise's size estimated. Rare counts, and the tails of a
    /// quantile, say as much as that fewer rows would.
    /// </summary>
    private double Deviance(FitResult fit, Calibration calibration)
    {
        var (rows, family) = (problem.RowsAt(fit.X), fit.Family);
        if (!family.HasDispersion)
            return 2 * (family.CountsErrors
                ? calibration.Apply(rows).Losses(family.Judge).Mean
                : problem.Analysis.MeanLoss(fit.X, family.Loss(1)));
        if (family.HasLogLink)
            return Math.Log(Math.Max(MinDeviation, rows.Losses(family).Mean)) * Math.Min(1, 2 * problem.RarestShare);
        if (family.Level is { } level)
            return Math.Log(Math.Max(MinDeviation, rows.Losses(family.Judge).Mean)) * 8 * level * (1 - level);
        var residuals = rows.Collect(rows.Residual);
        return 2 * Math.Log(Math.Max(MinDeviation, family.IsLikelihood ? residuals.Deviation(centre: 0) : residuals.ClippedDeviation()));
    }

    // One residual scale for all, or their losses would not compare.
    private double[] ValidationLosses(IEnumerable<FitResult> fits)
    {
        var loss = fits.First().Family.Loss(fits.Min(fit => fit.Used.ResidualScale));
        return [.. fits.Select(fit => problem.Validation!.Score(fit.X, loss).Loss * problem.Coordinates.Label.LossUnit)];
    }

    private int Nonzeros(float[] x) =>
        Enumerable.Range(0, problem.Layout.Outputs).Sum(output =>
            problem.Layout.Columns - problem.Layout.Output(x, output)[..problem.Layout.Columns].Count(0f));
}
