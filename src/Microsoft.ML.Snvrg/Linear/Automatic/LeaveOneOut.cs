using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Selection;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>
/// The score that each sampled row would get had its unit been left out, from the curvature at a solution and with no further fit.
/// Leaving rows out is one Newton step against their gradient, under the Hessian of the other rows (Rad and Maleki, 2020).
/// </summary>
/// <remarks>Each array has a line for each row, or the layout of the weights. Every method is collective.</remarks>
internal sealed class LeaveOneOut
{
    // Chosen by hand: the multiply-adds that whole Hessians may take, some tens of milliseconds. With many rows for each weight they
    // matter less, and may take as many times less.
    private const double MaxWork = 5e8;

    private readonly float _coupling;
    private readonly (float[] X, LossFunction Loss) _solution;

    private LeaveOneOut(LinearProblem problem, Objective objective, float[] x)
    {
        Problem = problem;
        Slopes = problem.Sample.Derivatives(objective.Loss, LossPart.Slope, x);
        Curvatures = problem.Sample.Derivatives(objective.Loss, LossPart.Curvature, x);
        Scores = [.. problem.Sample.Scored.ScoresAt(x)];

        // Classes are taken one at a time. Their coupling stiffens each by this factor on average, by Foster's theorem on resistances.
        int classes = problem.Data.ClassesPresent;
        _coupling = problem.Layout.Outputs > 1 ? classes / (classes - 1f) : 1;
        _solution = (x, objective.Loss);
        TensorPrimitives.Multiply(Curvatures, _coupling, Curvatures);

        var (layout, regularizer) = (problem.Layout, objective.Regularizer);
        Ridge = new float[layout.Length];
        Pull = new float[layout.Length];
        for (int output = 0; output < layout.Outputs; output++)
        {
            Span<float> weights = layout.Output(x, output), ridge = layout.Output(Ridge, output), pull = layout.Output(Pull, output);
            regularizer.L2.CopyTo(ridge);
            regularizer.Slopes(weights, pull);
            TensorPrimitives.CopySign<float>(pull, weights, pull);
            TensorPrimitives.MultiplyAdd<float>(regularizer.L2, weights, pull, pull);
            for (int j = 0; j < layout.Columns && !regularizer.IsSmooth; j++)
                ridge[j] = weights[j] == 0 ? float.MaxValue : ridge[j];
        }
    }

    public LinearProblem Problem { get; }

    /// <summary>At first the solution's own, and then the left-out ones.</summary>
    public float[] Scores { get; }

    /// <summary>The loss's, times the row's weight.</summary>
    public float[] Slopes { get; }

    /// <inheritdoc cref="Slopes"/>
    public float[] Curvatures { get; }

    /// <summary>
    /// L2's curvature, or <see cref="float.MaxValue"/> for a weight that a sparse penalty holds at zero. A saturating penalty adds none:
    /// the left-out row may be what freed one weight of it and not another, which no Newton step would undo.
    /// </summary>
    public float[] Ridge { get; }

    /// <summary>The regularizer's gradient.</summary>
    public float[] Pull { get; }

    /// <summary>The left-out scores, and how many weights the data decides rather than the regularizer.</summary>
    public static (ScoredLabels Rows, double EffectiveWeights) Of(
        LinearProblem problem, Objective objective, float[] x, float[] matrixPoint)
    {
        var estimate = new LeaveOneOut(problem, objective, x);
        double rows = problem.Data.TotalRows, outputs = problem.Layout.Outputs;
        double columns = problem.Layout.Columns + 1 - (estimate.Ridge.AsSpan().Count(float.MaxValue) / outputs);
        double rank = problem.Workspace.Cluster.Size == 1 ? Math.Min(rows, columns) : columns;
        double work = outputs * Math.Max(rows, columns) * rank * rank;
        bool isWhole = !problem.HasAmpleRows && problem.Folds is null && work <= MaxWork * Math.Min(1, outputs * columns / rows)
            && problem.Rows.Total(problem.Sample.Chances is null ? 0 : 1) == 0;
        bool hasMatrix = !isWhole && !problem.HasAmpleRows && objective.Regularizer.IsSmooth && !SparseSchedule.Applies(problem);
        var preconditioner = hasMatrix
            ? problem.Preconditioners.Build(matrixPoint, objective.Loss, objective.Regularizer, mayJoin: false)
            : null;
        double weights = problem.Folds is { } folds ? estimate.LeaveOutFolds(folds, preconditioner)
            : isWhole ? WholeHessian.LeaveOut(estimate)
            : DiagonalHessian.LeaveOut(estimate, preconditioner);
        if (problem.Coordinates.Far is [_, ..] far)
            estimate.SpareFarRows(far);
        return (problem.Rows with { Scores = estimate.Scores, AreRough = !isWhole && columns > rows }, weights);
    }

    /// <summary>The Hessian of the wide sample, whose curvatures are worked out afresh if it is not the one that has scores.</summary>
    public HessianSystem Hessian(Preconditioner? preconditioner)
    {
        if (Problem.WideSample == Problem.Sample)
            return HessianOf(Curvatures, preconditioner);
        var wide = Problem.WideSample with { Scale = _coupling * Problem.WideSample.Scale };
        return new HessianSystem(this, wide, wide.Scored.Derivatives(_solution.Loss, LossPart.Curvature, _solution.X), preconditioner);
    }

    /// <summary>
    /// A lone far value decides its weight, and its row's score without it would outweigh all the others. So a few such rows keep
    /// their own scores. If many have one, new rows will too.
    /// </summary>
    private void SpareFarRows(List<FarColumn> far)
    {
        var rows = Problem.Rows;
        bool IsFar(int row) => far.Any(one => one.Holds(Problem.Sample.Rows[row][one.Column]));
        int[] spared = [.. Enumerable.Range(0, rows.Count).Where(IsFar)];
        if (rows.Total(spared.Length) > Math.Sqrt(rows.Total(rows.Count)))
            return;

        float[] own = Problem.Sample.Scored.ScoresAt(_solution.X);
        foreach (int row in spared)
            Array.Copy(own, row * rows.Lanes, Scores, row * rows.Lanes, rows.Lanes);
    }

    private HessianSystem HessianOf(float[] curvatures, Preconditioner? preconditioner) => new(this, Problem.Sample, (chunk, first) =>
    {
        int lanes = Problem.Rows.Lanes;
        curvatures.AsSpan(first * lanes, chunk.Rows.Length * lanes).CopyTo(chunk.Scores);
        return chunk.Scores.AsSpan(0, chunk.ScoreLength);
    }, preconditioner);

    /// <summary>
    /// A group's rows differ, so no formula covers it. Each fold of groups is scored after a Newton step on the other folds.
    /// </summary>
    private double LeaveOutFolds(int[] folds, Preconditioner? preconditioner)
    {
        int lanes = Problem.Rows.Lanes;
        for (int fold = 0; fold < RowUnits.Folds; fold++)
        {
            float[] kept = new float[Scores.Length], lines = new float[Scores.Length];
            for (int row = 0; row < folds.Length; row++)
                kept.AsSpan(row * lanes, lanes).Fill(folds[row] == fold ? 0 : RowUnits.Folds / (RowUnits.Folds - 1f));

            TensorPrimitives.Multiply<float>(Slopes, kept, lines);
            float[] gradient = Problem.Sample.Moment<Plain>(lines);
            TensorPrimitives.Add<float>(gradient, Pull, gradient);
            TensorPrimitives.Multiply<float>(Curvatures, kept, lines);
            Problem.Sample.Products.Multiply<Plain>(HessianOf(lines, preconditioner).NewtonStep(gradient), lines);
            for (int at = 0; at < folds.Length * lanes; at++)
                Scores[at] -= kept[at] == 0 ? lines[at] : 0;
        }

        return Hessian(preconditioner).EffectiveWeights();
    }
}
