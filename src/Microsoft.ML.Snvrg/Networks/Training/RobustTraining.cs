using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// Trains a network under a <see cref="RobustLoss"/>, in two stages. A bounded loss gives up on the rows that it gets wrong,
/// and from random weights that can be a whole class. So the first stage takes a convex loss: the usual one for a classifier,
/// and for a regression Huber's, as wide as the labels' spread. Its residuals also give the second stage its scale.
/// </summary>
internal sealed class RobustTraining<TVector>(INetworkEngine<TVector> engine, NetworkProblem problem, SnvrgOptions options, TrainingRun run, NetworkCheckpoint checkpoint)
    where TVector : class
{
    /// <summary>The first stage's share of the passes. Chosen by hand: a quarter was too short to learn a class of 4%.</summary>
    private const double FirstStageShare = 0.5;

    /// <summary>The usual weight decay leaves a small class underfitted, and a bounded loss then gives up on it. Chosen by hand.</summary>
    private const double BoundedLossDecayFactor = 0.25;

    /// <summary>An error of this share of a constant prediction's counts as the same. Chosen by hand.</summary>
    private const double SameError = 0.99;

    /// <summary>The rows of each rank whose residuals give the scale. Chosen by hand.</summary>
    private const int ScaleRows = 2048;

    /// <summary>Cited: Tukey's loss of this width, in σ, averages half its bound on normal noise (Rousseeuw and Yohai, 1984).</summary>
    private const float HalfBoundWidth = 1.547f;

    // The scale is looked for within these powers of two of the labels' spread, to a sixty-fourth of a power. Chosen by hand.
    private const double MinLog2Scale = -8;
    private const double MaxLog2Scale = 4;
    private const double Log2ScaleTolerance = 1.0 / 64;

    private bool IsRegression => run.Data.Task == LearningTask.Regression;

    /// <summary>Collective.</summary>
    public (Candidate Model, TrainingReport Report) Solve(RobustLoss loss, Recipe recipe, bool weightDecayIsGiven, float[] start)
    {
        if (!IsRegression && !weightDecayIsGiven)
            recipe = recipe with { WeightDecay = BoundedLossDecayFactor * recipe.WeightDecay };

        // A trained model needs no first stage, and a single pass has no room for one.
        int firstPasses = problem.IsWarmStart ? 0 : Math.Min(recipe.Passes - 1, (int)Math.Ceiling(FirstStageShare * recipe.Passes));
        double firstShare = (double)firstPasses / recipe.Passes;
        if (checkpoint.SecondStage is null)
        {
            double passes = 0;
            if (firstPasses > 0)
            {
                engine.Loss = IsRegression ? LossFunction.Of(new HuberLoss(residualScale: 1)) : null;
                var (first, firstReport) = Train(recipe with { Passes = firstPasses }, start, new RunStage(0, 0, 0, firstShare));
                if (firstReport.StopReason == StopReason.TimeLimit)
                    return (first, IsRegression ? firstReport with { Loss = nameof(RegressionLoss.Huber) } : firstReport);
                start = first.Parameters;
                passes = firstReport.Passes;
                engine.Buffers = first.Buffers;
            }

            checkpoint.SecondStage = new SecondStage(IsRegression ? ResidualScale(start) : 1, passes);
            checkpoint.Solver = null;
        }

        var (scale, passesBefore) = checkpoint.SecondStage;
        engine.Loss = loss.ForScale(scale);
        var (model, report) = Train(recipe with { Passes = recipe.Passes - firstPasses }, start, new RunStage(Math.Sign(firstPasses), passesBefore, firstShare, 1));
        if (!IsRegression && report.StopReason != StopReason.TimeLimit && IsNoBetterThanConstant(model.Parameters))
            run.Warn($"Under the {loss.Name} loss the network errs as often as always predicting the largest class does. Set BalanceClasses, or leave Loss null.");
        return (model, report with { Loss = loss.Name, ResidualScale = IsRegression ? (double)scale * problem.Scaling.OutputScale : null });
    }

    private (Candidate Model, TrainingReport Report) Train(Recipe recipe, float[] start, RunStage stage) =>
        new NetworkSolver<TVector>(engine, problem, recipe, options, run, start, checkpoint) { Stage = stage }.Solve();

    private bool IsNoBetterThanConstant(float[] parameters)
    {
        var x = engine.NewVector();
        engine.Write(parameters, x);
        double error = new LossMonitor<TVector>(engine, problem, run).Evaluate(x, problem.Training).Error;
        return error >= SameError * (1 - problem.Training.ClassShares.Max());
    }

    /// <summary>The M-estimate of scale, which half of the rows may be wild without spoiling: the σ at which Tukey's loss averages half its bound.</summary>
    private float ResidualScale(float[] parameters)
    {
        var monitor = new LossMonitor<TVector>(engine, problem, run);
        var rows = problem.Training.Sample(ScaleRows);
        var x = engine.NewVector();
        engine.Write(parameters, x);
        double low = MinLog2Scale, high = MaxLog2Scale;
        while (high - low > Log2ScaleTolerance)
        {
            double middle = (low + high) / 2;
            float width = HalfBoundWidth * (float)Math.Pow(2, middle);
            engine.Loss = LossFunction.Of(new TukeyLoss(width / TukeyLoss.WidthPerScale));
            double bound = width * width / 6;
            if (monitor.MeanLoss(x, rows) > bound / 2)
                low = middle;
            else
                high = middle;
        }

        return (float)Math.Pow(2, high);
    }
}

/// <summary>What the first stage of a robust run leaves to the second, beside the weights.</summary>
/// <param name="ResidualScale">In the network's units.</param>
/// <param name="PassesBefore">The passes that the first stage took.</param>
internal sealed record SecondStage(float ResidualScale, double PassesBefore);
