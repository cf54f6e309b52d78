using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// Which problems to solve on the way to one model. A nonconvex objective is approached from the solution of a convex
/// one, which also supplies the residuals that a robust scale and a default λ are estimated from.
/// </summary>
/// <param name="run">The run.</param>
/// <param name="strength">λ, or null to choose it.</param>
/// <param name="completion">The part of the run's progress that this fit spans.</param>
/// <param name="onPath">Whether this is one model of a path, where validation chooses between models and a constant one is no fault.</param>
internal sealed class LinearFit(LinearRun run, double? strength, (double From, double To) completion, bool onPath = false)
{
    private const int MostEstimates = 6;
    private const double RoughTolerance = 5e-4;
    private const float LeastResidualScale = 1e-4f;

    private readonly LossFamily _family = run.Options.Family;
    private readonly double _passLimit = run.Passes + run.PassBudget;
    private readonly double _approachLimit = run.Passes + (run.PassBudget / 2.0);

    /// <summary>The last convex solution, which is a better start for a path's next model than a nonconvex one.</summary>
    public float[]? Approach { get; private set; }

    private TrainingSet Data => run.Problem.Data;

    private bool CanBeTrapped => _family.Convex is not null && Data.Task != LearningTask.Regression;

    private bool IsEstimated => run.Objectives.L2FollowsNoise || (_family.HasScale && run.Options.GivenResidualScale is null) || (run.Objectives.IsSparse && strength is null);

    private bool IsDirect => _family.Convex is null && !IsEstimated && run.Options.Penalty is Penalty.None or Penalty.Saturating or Penalty.L1;

    /// <summary>Fits from the user's starting model, if that leads somewhere sound, and otherwise from scratch.</summary>
    public Fitted Run()
    {
        float[] nullModel = run.Objectives.NullModel();
        if (Data.OnlyClass is not null)
            return new Fitted(new Solution(nullModel, 0, 0, StopReason.SingleClass), Estimate(nullModel, _family.Loss), NeedsCalibration: false);
        if (run.Start is not { } start)
            return From(nullModel);

        var tuning = Estimate(start, _family.Loss);
        var solution = Finish(start, tuning);
        bool sound = !CanBeTrapped || (run.Analysis.Summarize(solution.X) is var result && result.PredictsSeveralClasses && !result.FellShortOf(run.Analysis.Summarize(start), Data.TotalWeight));
        bool settled = sound && tuning.IsCloseTo(Estimate(solution.X, _family.Loss));
        return settled || solution.Reason is StopReason.TimeLimit or StopReason.PassLimit ? new Fitted(solution, tuning, CanBeTrapped) : From(sound ? solution.X : nullModel);
    }

    /// <summary>Fits by way of the convex problem, which starts at <paramref name="start"/>.</summary>
    public Fitted From(float[] start)
    {
        if (IsDirect)
        {
            var direct = Estimate(start, _family.Loss);
            var only = Finish(start, direct);
            Approach = only.X;
            return new Fitted(only, direct, NeedsCalibration: false);
        }

        var (approach, convexTuning) = SolveConvex(start);
        var tuning = convexTuning;
        Approach = approach.X;
        if (approach.Reason == StopReason.TimeLimit)
            return new Fitted(approach, tuning, NeedsCalibration: false);
        if (_family.Convex is not null && run.Objectives.IsSparse)
            tuning = Estimate(approach.X, _family.Loss);
        if (!CanBeTrapped)
            return new Fitted(Finish(approach.X, tuning), tuning, NeedsCalibration: false);

        // Longer scores start a bounded loss nearer to counting errors, where giving up on a class is less tempting.
        var baseline = run.Analysis.Summarize(approach.X);
        Solution solution = approach;
        foreach (float stretch in (ReadOnlySpan<float>)[1, 4])
        {
            solution = Finish(Array.ConvertAll(approach.X, weight => stretch * weight), tuning);
            if (!run.Analysis.Summarize(solution.X).FellShortOf(baseline, Data.TotalWeight))
                return new Fitted(solution, tuning, NeedsCalibration: true);
            if (solution.Reason is StopReason.TimeLimit or StopReason.PassLimit)
                break;
        }

        if (onPath)
            return new Fitted(solution, tuning, NeedsCalibration: true);
        run.Warn("The bounded loss classified worse than the convex one that it starts from, so the model is that of the convex loss. Weaker regularisation, or BalanceClasses, may avoid this.");
        return new Fitted(Finish(approach.X, convexTuning, _family.Convex), convexTuning, NeedsCalibration: false);
    }

    /// <summary>Solves the convex problem roughly, again and again until the numbers that are estimated from it hold still.</summary>
    private (Solution Solution, Tuning Tuning) SolveConvex(float[] x)
    {
        var loss = _family.Convex ?? _family.Loss;
        var tuning = Estimate(x, loss);
        for (int round = 1; ; round++)
        {
            var objective = run.Objectives.Create(loss(tuning.ResidualScale), tuning, convex: true);
            double tolerance = Math.Max(run.Options.Tolerance, RoughTolerance * tuning.ResidualScale);
            var solution = run.Solve(new Stage(objective, x, tolerance, _approachLimit, Span(0.4 * (round - 1) / round, 0.4 * round / (round + 1))));
            (x, var before, tuning) = (solution.X, tuning, Estimate(solution.X, loss));
            if (tuning.IsCloseTo(before) || round == MostEstimates || solution.Reason is StopReason.TimeLimit or StopReason.PassLimit)
                return (solution, tuning);
        }
    }

    private Solution Finish(float[] start, Tuning tuning, Func<float, LossFunction>? loss = null)
    {
        var objective = run.Objectives.Create((loss ?? _family.Loss)(tuning.ResidualScale), tuning, convex: false);
        return run.Solve(new Stage(objective, start, run.Options.Tolerance, _passLimit, Span(Approach is null ? 0 : 0.3, 1), onPath ? null : run.Validation));
    }

    private Tuning Estimate(float[] x, Func<float, LossFunction> loss)
    {
        float scale = !_family.HasScale ? 1
            : run.Options.GivenResidualScale is { } given ? (float)(given / run.Problem.Coordinates.Label.Scale)
            : Math.Max(LeastResidualScale, (float)Tuning.Snap(run.Analysis.Residuals(x).RobustDeviation(centre: 0)));
        double Spread(Func<float, LossFunction> of) => Tuning.Snap(run.Analysis.SlopeSpread(x, of(scale)));
        double lambda = strength
            ?? (run.Objectives.IsSparse ? run.Objectives.UniversalThreshold(Spread(loss)) : run.Objectives.SaturatingStrength);
        return new Tuning(run.Objectives.L2(run.Objectives.L2FollowsNoise ? Spread(_family.Convex ?? _family.Loss) : 0), lambda, scale);
    }

    private (double, double) Span(double from, double to) => (double.Lerp(completion.From, completion.To, from), double.Lerp(completion.From, completion.To, to));
}
