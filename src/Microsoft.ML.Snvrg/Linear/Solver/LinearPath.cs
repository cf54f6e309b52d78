using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>Fits a sparse model at each of a falling series of strengths, each from the one before, and scores them.</summary>
internal sealed class LinearPath(LinearRun run)
{
    private TrainingSet Data => run.Problem.Data;

    /// <summary>The models, strongest penalty first, each with its criterion: the less, the better.</summary>
    public List<(Fitted Fitted, LinearModel Model, double Criterion)> Run(int length)
    {
        float[] x = run.Objectives.NullModel();
        var fits = new List<Fitted>();
        if (Data.OnlyClass is not null)
            fits.Add(new LinearFit(run, strength: 0, (0, 1)).Run());

        // Below a hundredth of the first strength, a model with more columns than rows only fits noise.
        double first = FirstStrength(x), last = run.Options.PenaltyStrength ?? (first * (run.Problem.Layout.Columns > Data.TotalWeight ? 0.01 : 0.001));
        for (int k = 0; k < length && Data.OnlyClass is null; k++)
        {
            double strength = last >= first ? last : first * Math.Pow(last / first, k / (length - 1.0));
            var fit = new LinearFit(run, strength, ((double)k / length, (k + 1.0) / length), onPath: true);
            fits.Add(fit.From(x));
            x = fit.Approach!;
            if (last >= first || fits[^1].Solution.Reason == StopReason.TimeLimit || (run.Options.PenaltyStrength is null && Nonzeros(x) > Math.Max(50, Data.TotalWeight / 8)))
                break;
        }

        double[] criteria = run.Validation is null ? [.. fits.Select(InformationCriterion)] : ValidationLosses(fits);
        return [.. fits.Select((fitted, k) => (fitted, run.ToModel(fitted), criteria[k]))];
    }

    /// <summary>The least λ at which no feature enters the model.</summary>
    private double FirstStrength(float[] nullModel)
    {
        var (layout, coordinates, family) = (run.Problem.Layout, run.Problem.Coordinates, run.Options.Family);
        float[] gradient = run.Analysis.Gradient(nullModel, (family.Convex ?? family.Loss)(1));
        double most = 1e-20;
        for (int output = 0; output < layout.Outputs; output++)
        {
            var g = layout.Output(gradient, output);
            for (int j = 0; j < layout.Columns; j++)
            {
                if (coordinates.InverseScale(j) > 0)
                    most = Math.Max(most, Math.Abs(g[j] - (coordinates.Mean[j] * g[layout.Bias])) / (run.Objectives.PenaltyIsScaled ? 1 : coordinates.InverseScale(j)));
            }
        }

        return 1.01 * most * coordinates.Label.Scale / run.Objectives.SlopePerStrength;
    }

    /// <summary>The extended Bayesian information criterion (Chen and Chen, 2008), which allows for how many models there were to choose from.</summary>
    private double InformationCriterion(Fitted fitted)
    {
        double rows = Data.TotalWeight, candidates = Math.Max(1, (double)run.Problem.Layout.Columns * run.Problem.Layout.Outputs);
        int chosen = Nonzeros(fitted.Solution.X);
        double logModels = Enumerable.Range(0, Math.Min(chosen, (int)(candidates / 2))).Sum(k => Math.Log((candidates - k) / (k + 1)));
        return (rows * Deviance(fitted)) + (chosen * Math.Log(Math.Max(2, rows))) + (2 * logModels);
    }

    /// <summary>Twice the mean negative log-likelihood, up to a constant.</summary>
    private double Deviance(Fitted fitted)
    {
        float[] x = fitted.Solution.X;
        if (Data.Task == LearningTask.Regression)
        {
            var residuals = run.Analysis.Residuals(x);
            return 2 * Math.Log(Math.Max(1e-6, run.Options.Family.HasScale ? residuals.ClippedDeviation() : residuals.Deviation(centre: 0)));
        }

        return 2 * run.Analysis.CrossEntropy(x, fitted.NeedsCalibration);
    }

    // One residual scale for all, or their losses would not compare.
    private double[] ValidationLosses(List<Fitted> fits)
    {
        var loss = run.Options.Family.Loss(fits.Min(fitted => fitted.Tuning.ResidualScale));
        double scale = run.Problem.Coordinates.Label.Scale;
        return [.. fits.Select(fitted => run.Validation!.Score(fitted.Solution.X, loss).Loss * scale * scale)];
    }

    private int Nonzeros(float[] x) => x.Where((weight, at) => weight != 0 && at % run.Problem.Layout.Stride != run.Problem.Layout.Bias).Count();
}
