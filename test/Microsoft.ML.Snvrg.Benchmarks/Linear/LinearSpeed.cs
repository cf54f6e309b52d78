using Microsoft.ML.Data;
using Microsoft.ML.Trainers;

namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>Time to the gap, with every trainer given the stopping setting that gets it there soonest.</summary>
internal static class LinearSpeed
{
    // One Newton iteration on reuters's 8,315 columns takes hundreds of times as long as the other peers' whole fits.
    private const int MaxNewtonWidth = 1000;

    public static void Run(string[] names)
    {
        Bench.Header(
            "ms to a gap of 1e-4", "SNVRG", "L-BFGS", "SDCA", "LIBLINEAR", "newton-cholesky", "Fastest peer / SNVRG", "One cursor pass");
        foreach (var problem in (names.Length > 0 ? names : LogisticProblem.Names).Select(LogisticProblem.Load))
        {
            double ours = problem.LoosestTolerance() is { } tolerance ? problem.Seconds(tolerance) : double.NaN;
            double lbfgs = LbfgsSeconds(problem);
            double cutOff = 2 * lbfgs,
                sdca = Sdca(problem, cutOff),
                liblinear = Liblinear.IsInstalled ? BestLiblinear(problem, cutOff) : double.NaN;
            double newton = NewtonCholesky(problem);
            double fastest = new[] { lbfgs, sdca, liblinear, newton }.Aggregate(double.MinNumber);
            string Show(double seconds) => double.IsNaN(seconds) ? "not run"
                : double.IsInfinity(seconds) ? $"over {Bench.Milliseconds(cutOff)}"
                : Bench.Milliseconds(seconds);
            Bench.Row(
                problem.Name, Show(ours), Show(lbfgs), Show(sdca), Show(liblinear), Show(newton), $"{fastest / ours:F1}×",
                Show(Bench.Warm(() => ReadAll(problem.View))));
        }
    }

    public static double LbfgsSeconds(LogisticProblem problem)
    {
        int iterations = LbfgsIterations(problem);
        return Enumerable.Range(1, Bench.Threads).Min(threads => Bench.Warm(() => { Lbfgs(problem.View, iterations, threads); }));
    }

    public static int LbfgsIterations(LogisticProblem problem) =>
        Bench.Least(5, iterations => Lbfgs(problem.View, iterations, Bench.Threads) is var model
            && problem.GapOf(model.Weights, model.Bias) <= LogisticProblem.Gap, () => false).Value;

    /// <summary>Its L2 is against the summed loss. With one thread it streams the view, and with more it keeps a copy.</summary>
    public static LinearBinaryModelParameters Lbfgs(IDataView view, int iterations, int threads, float l2 = 1) =>
        new MLContext(0).BinaryClassification.Trainers.LbfgsLogisticRegression(new LbfgsLogisticRegressionBinaryTrainer.Options
        {
            L1Regularization = 0,
            L2Regularization = l2,
            OptimizationTolerance = 1e-12f,
            MaximumNumberOfIterations = iterations,
            NumberOfThreads = threads,
        }).Fit(view).Model.SubModel;

    /// <summary>The least that any trainer must do.</summary>
    private static void ReadAll(IDataView view)
    {
        using var cursor = view.GetRowCursor([view.Schema["Label"], view.Schema["Features"]]);
        var getLabel = cursor.GetGetter<bool>(view.Schema["Label"]);
        var getFeatures = cursor.GetGetter<VBuffer<float>>(view.Schema["Features"]);
        bool label = false;
        VBuffer<float> features = default;
        while (cursor.MoveNext())
        {
            getLabel(ref label);
            getFeatures(ref features);
        }
    }

    private static double NewtonCholesky(LogisticProblem problem) =>
        problem.Data.Width <= MaxNewtonWidth
            && ScriptPeer.Run(
                ScriptPeer.Python,
                "newton_cholesky.py",
                problem.Data,
                problem.Optimum,
                LogisticProblem.Gap) is [[double seconds]] ? seconds : double.NaN;

    private static double Sdca(LogisticProblem problem, double cutOff)
    {
        double last = 0;
        LinearBinaryModelParameters Fit(int iterations)
        {
            var trainer = new MLContext(0).BinaryClassification.Trainers
                .SdcaLogisticRegression(new SdcaLogisticRegressionBinaryTrainer.Options
                {
                    L1Regularization = 0,
                    L2Regularization = problem.L2,
                    ConvergenceTolerance = 1e-9f,
                    ConvergenceCheckFrequency = 0,
                    MaximumNumberOfIterations = iterations,
                    NumberOfThreads = Bench.Threads,
                });
            (var model, last) = Bench.Time(() => trainer.Fit(problem.View));
            return model.Model.SubModel;
        }

        Bench.Warm(() => { Fit(1); });
        int? least = Bench.Least(
            2,
            iterations => Fit(iterations) is var model && problem.GapOf(model.Weights, model.Bias) <= LogisticProblem.Gap,
            () => last > cutOff);
        return least is null ? double.PositiveInfinity : Bench.Warm(() => { Fit(least.Value); });
    }

    private static double BestLiblinear(LogisticProblem problem, double cutOff)
    {
        var liblinear = new Liblinear(problem.Data);
        double Best(int solver, double loosest)
        {
            for (double tolerance = loosest; ; tolerance /= problem.Data.Count < 100_000 ? Math.Sqrt(2) : 2)
            {
                // The dual solver is randomised, so like ours it must reach the gap three times in three.
                double seconds = 0;
                bool Reaches()
                {
                    (float[] weights, double bias, seconds) = liblinear.Train(solver, tolerance);
                    return problem.GapOf(weights, bias) <= LogisticProblem.Gap;
                }

                if (Bench.Seeds.All(_ => Reaches()))
                    return Bench.Warm(() => liblinear.Train(solver, tolerance).Seconds);
                if (seconds > cutOff || tolerance < 1e-8)
                    return double.PositiveInfinity;
            }
        }

        // A call cannot be interrupted, and on covtype the dual solver's search runs for minutes.
        return Math.Min(Best(Liblinear.Primal, 0.05), problem.Data.Count < 100_000 ? Best(Liblinear.Dual, 16) : double.PositiveInfinity);
    }
}
