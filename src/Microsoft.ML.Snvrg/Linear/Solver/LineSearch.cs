using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// Takes an epoch's whole move as the preconditioned gradient of a flexible conjugate gradient method (Notay, 2000): it adds a share
/// of the move before, and goes to the least objective along that line. Scores are linear along it, so the search reads the features once.
/// </summary>
/// <param name="sample">The rows that the objective's curvature along the line is taken from. Its slope at the start is exact.</param>
/// <param name="layout">The vectors' layout.</param>
/// <param name="workspace">The run's resources.</param>
internal sealed class LineSearch(RowSample sample, Layout layout, Workspace workspace)
{
    // Cited: the usual accuracy of a line search for conjugate gradients (Nocedal and Wright, 2006).
    private const double SlopeShareLeft = 0.1;

    // Chosen by hand: bounds on the search, in trials, in the growth of the length from one to the next, and in the length.
    private const int MaxTrials = 8;
    private const double MaxGrowth = 3;
    private const double MaxLength = 8;

    // Chosen by hand: a trial keeps this share of a bracket from either end, since the slope may be far from linear.
    private const double Margin = 0.15;

    // Chosen by hand: more of the last move than this would mostly repeat its noise.
    private const double MaxShareOfLastMove = 1;

    private readonly float[]?[] _curvatures = new float[workspace.Team.Size][];
    private float[]? _scores;
    private float[]? _direction;

    /// <summary>The point to try next, and how far along the line it is, where 1 is the epoch's own move. Collective.</summary>
    /// <param name="objective">An objective with a smooth regularizer.</param>
    /// <param name="from">Where the epoch began.</param>
    /// <param name="afterEpoch">Where it ended.</param>
    /// <param name="previous">Where the epoch before it began, if that one was kept.</param>
    public (float[] Point, double Length) Run(Objective objective, EvaluatedPoint from, float[] afterEpoch, PreviousPoint? previous)
    {
        using var phase = PhaseClock.Enter(Phase.LineSearch);
        float[] direction = _direction ??= new float[layout.Length];
        ForSlices(range => TensorPrimitives.Subtract<float>(afterEpoch.AsSpan(range), from.X.AsSpan(range), direction.AsSpan(range)));
        if (previous is not null)
            AddLastMove(direction, from, previous);

        double firstSlope = Dot(from.Gradient, direction);
        if (!(firstSlope < 0 && double.IsFinite(firstSlope)))
            return (afterEpoch, 0);

        float[] scores = _scores ??= sample.Products.NewLines();
        sample.Products.Multiply<RowKernels.Plain>(direction, scores);
        double ridge = RegularizerCurvature(objective, from.X, direction);
        double lossSlope = LossSlope(objective, from.X, 0);
        double length = FindRoot(firstSlope, length => firstSlope + (length * ridge) + LossSlope(objective, from.X, length) - lossSlope);

        float[] point = GC.AllocateUninitializedArray<float>(layout.Length);
        ForSlices(range =>
            TensorPrimitives.MultiplyAdd<float>(direction.AsSpan(range), (float)length, from.X.AsSpan(range), point.AsSpan(range)));
        return (point, length);
    }

    /// <summary>The secant method, kept within a bracket once there is one.</summary>
    private static double FindRoot(double firstSlope, Func<double, double> slopeAt)
    {
        (double Length, double Slope) below = (0, firstSlope);
        (double Length, double Slope)? above = null;
        double length = 1;
        for (int trial = 0; trial < MaxTrials; trial++)
        {
            double slope = slopeAt(length);
            if (Math.Abs(slope) <= -SlopeShareLeft * firstSlope || (slope < 0 && length >= MaxLength))
                return length;
            if (slope < 0)
                below = (length, slope);
            else
                above = (length, slope);

            length = above is { } end
                ? double.Lerp(
                    below.Length, end.Length, Math.Min(1 - Margin, double.MaxNumber(Margin, below.Slope / (below.Slope - end.Slope))))
                : Math.Min(MaxLength, length * Math.Min(MaxGrowth, slope > firstSlope ? firstSlope / (firstSlope - slope) : MaxGrowth));
        }

        return length;
    }

    /// <summary>Hestenes and Stiefel's share, which makes the direction conjugate to the last move.</summary>
    private void AddLastMove(float[] direction, EvaluatedPoint from, PreviousPoint previous)
    {
        var (across, along) = SumOverSlices(range => ConjugacyTerms(
            direction.AsSpan(range),
            from.X.AsSpan(range),
            previous.X.AsSpan(range),
            from.Gradient.AsSpan(range),
            previous.Gradient.AsSpan(range)));
        float share = (float)Math.Min(MaxShareOfLastMove, -across / along);
        if (!(along > 0 && share > 0))
            return;

        ForSlices(range =>
        {
            ReadOnlySpan<Simd256> x = Simd256.Cast(from.X.AsSpan(range)), before = Simd256.Cast(previous.X.AsSpan(range));
            var sum = Simd256.Cast(direction.AsSpan(range));
            for (int j = 0; j < sum.Length; j++)
                sum[j] += share * (x[j] - before[j]);
        });
    }

    /// <summary>The change of the gradient, times the direction and times the last move.</summary>
    private static (double, double) ConjugacyTerms(
        Span<float> direction, Span<float> x, Span<float> xBefore, Span<float> gradient, Span<float> gradientBefore)
    {
        ReadOnlySpan<Simd256> u = Simd256.Cast(direction),
            now = Simd256.Cast(x),
            before = Simd256.Cast(xBefore),
            g = Simd256.Cast(gradient),
            gBefore = Simd256.Cast(gradientBefore);
        Simd256 across = 0, along = 0;
        for (int j = 0; j < u.Length; j++)
        {
            var change = g[j] - gBefore[j];
            across.AddProduct(change, u[j]);
            along.AddProduct(change, now[j] - before[j]);
        }

        return (across.Sum(), along.Sum());
    }

    /// <summary>The curvature along the direction of the parabola that lies above the regularizer.</summary>
    private double RegularizerCurvature(Objective objective, float[] x, float[] direction)
    {
        double[] sums = new double[layout.Outputs];
        workspace.Team.For(layout.Slices > 1 ? layout.Outputs : 1, (first, worker) =>
        {
            float[] curvatures = objective.Regularizer.IsConvex
                ? objective.Regularizer.L2
                : _curvatures[worker] ??= new float[layout.Stride];
            for (int output = first; output < (layout.Slices > 1 ? first + 1 : layout.Outputs); output++)
            {
                if (!objective.Regularizer.IsConvex)
                    objective.Regularizer.Curvatures(layout.Output(x, output), curvatures);
                ReadOnlySpan<Simd256> u = Simd256.Cast(layout.Output(direction, output)), ridge = Simd256.Cast(curvatures.AsSpan());
                Simd256 sum = 0;
                for (int j = 0; j < u.Length; j++)
                    sum.AddProduct(ridge[j] * u[j], u[j]);
                sums[output] = sum.Sum();
            }
        });
        return sums.Sum();
    }

    private double LossSlope(Objective objective, float[] x, double length)
    {
        Span<double> slope = [sample.Scale * sample.Scored.SlopeAlong(objective.Loss, x, _scores!, (float)length)];
        workspace.Cluster.Sum(slope);
        return slope[0];
    }

    private double Dot(float[] left, float[] right) =>
        SumOverSlices(range => (DoubleSums.Dot(left.AsSpan(range), right.AsSpan(range)), 0)).First;

    private void ForSlices(Action<Range> visit) => workspace.Team.For(layout.Slices, (slice, _) => visit(layout.Part(slice)));

    private (double First, double Second) SumOverSlices(Func<Range, (double First, double Second)> visit)
    {
        var sums = new (double First, double Second)[layout.Slices];
        workspace.Team.For(sums.Length, (slice, _) => sums[slice] = visit(layout.Part(slice)));
        return (sums.Sum(sum => sum.First), sums.Sum(sum => sum.Second));
    }
}

/// <summary>An earlier iterate, and the objective's gradient there.</summary>
internal sealed record PreviousPoint(float[] X, float[] Gradient);
