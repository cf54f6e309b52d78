using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Losses;
using static Microsoft.ML.Snvrg.Linear.Kernels.RowKernels;

namespace Microsoft.ML.Snvrg.Linear.Preconditioning;

/// <summary>
/// Builds a <see cref="SparsePreconditioner"/> from all the rows of a single process, at the cost of two passes over one output.
/// </summary>
/// <remarks>
/// Sparse steps keep the regularizer's gradient as it was when the epoch began. Steps that add up to a distance t then overshoot
/// unless D ≤ 1 / (t · ridge), so that product takes the ridge's place in D. A smaller D also gives the rows less leverage, which allows a
/// greater distance, so the two are found together.
/// </remarks>
internal sealed class SparsePreconditionerBuilder(ScoredRows rows, Layout layout, Workspace workspace)
{
    // Tuned on SMS, reuters and news20 for the fewest epochs: the margin on the ridge.
    private const float RidgeMargin = 1.4f;

    // Derived: the softmax's largest curvature is between once and twice that of the class with the most.
    private const float RowPerClassCurvature = 1.5f;

    // Chosen by hand: every column counts as if a row of this size had it, which bounds the step where there is no regularizer.
    private const float PhantomSquare = 4;

    // Chosen by hand: centring may not cut a curvature to less than this share, where rounding would rule.
    private const float MinShareLeft = 1e-4f;

    // Keeps the step finite where the loss is flat.
    private const float MinCurvature = 1e-9f;

    // Chosen by hand: the distance has settled once a round adds less than this share.
    private const double SettledGrowth = 1.1;

    private readonly RowProducts _products = layout.Outputs == 1 ? rows.Products : new(rows.Rows, layout with { Outputs = 1 }, workspace);
    private readonly float[] _ridge = new float[layout.Stride];
    private float[]? _lines;
    private Moments? _moments;

    /// <summary>Each row's weighted curvature, along the direction of its scores that has the most.</summary>
    public float[] RowCurvatures(float[] x, LossFunction loss) => RowCurvatures(x, loss, out _);

    /// <param name="x">The point.</param>
    /// <param name="loss">The loss.</param>
    /// <param name="regularizer">A smooth regularizer.</param>
    /// <param name="distanceFor">What an epoch's steps may add up to, for a leverage.</param>
    public SparsePreconditioner Build(float[] x, LossFunction loss, Regularizer regularizer, Func<double, double> distanceFor)
    {
        if (_moments is null || !_moments.Loss.Equals(loss) || (_moments.Point != x && !loss.IsSquared))
            _moments = Measure(x, loss);

        float[] ridge = LargestRidge(x, regularizer);
        float[] diagonal = new float[layout.Stride];
        double weights = layout.Outputs * (1 + Invert(ridge, 1, diagonal));
        double distance = 1;
        while (true)
        {
            double leverage = (1 + Invert(ridge, (float)(RidgeMargin * distance), diagonal)) / _moments.ClassShare;
            double allowed = distanceFor(leverage);
            if (!(allowed > SettledGrowth * distance))
                break;
            distance = allowed;
        }

        var preconditioner = new SparsePreconditioner(_moments.Mean, diagonal, 1 / _moments.OfBias, distance, weights)
        {
            RowShifts = _products.NewLines(),
            RowGains = _products.NewLines(),
        };
        _products.Multiply<Plain>(preconditioner.Shift, preconditioner.RowShifts);
        _products.Multiply<Squared>(diagonal, preconditioner.RowGains);
        for (int i = 0; i < rows.Rows.Count; i++)
            preconditioner.RowGains[i] = Math.Max(
                preconditioner.InverseBiasCurvature,
                preconditioner.RowGains[i] - (2 * preconditioner.RowShifts[i]) + preconditioner.BiasGain);
        return preconditioner;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private float[] RowCurvatures(float[] x, LossFunction loss, out float classShare)
    {
        classShare = 1;
        float[] curvatures = _products.NewLines();
        rows.Differentiate(loss, LossPart.Curvature, x, layout.Outputs == 1 ? curvatures : _lines ??= rows.Products.NewLines());
        if (_lines is null)
            return curvatures;

        for (int i = 0, lanes = rows.Products.Lanes; i < rows.Rows.Count; i++)
        {
            Simd256 largest = 0;
            foreach (var some in Simd256.Cast(_lines.AsSpan(i * lanes, lanes)))
                largest = Simd256.Max(largest, some);
            curvatures[i] = RowPerClassCurvature * largest.Largest();
        }

        classShare = (MinCurvature + TensorPrimitives.Sum<float>(_lines))
            / (layout.Outputs * (MinCurvature + TensorPrimitives.Sum<float>(curvatures)));
        return curvatures;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private Moments Measure(float[] x, LossFunction loss)
    {
        float[] curvatures = RowCurvatures(x, loss, out float classShare);
        float[] mean = _products.Moment<Plain>(curvatures, classShare / rows.Rows.Count);
        float[] centred = _products.Moment<Squared>(curvatures, classShare / rows.Rows.Count);
        float total = mean[layout.Bias] + MinCurvature;
        Span<Simd256> means = Simd256.Cast(mean.AsSpan()), squares = Simd256.Cast(centred.AsSpan());
        for (int j = 0; j < means.Length; j++)
        {
            means[j] /= total;
            squares[j] = Simd256.Max(squares[j] - (total * means[j] * means[j]), MinShareLeft * squares[j]);
        }

        mean[layout.Bias] = 0;
        centred[layout.Bias] = 0;
        return new Moments(x, loss, mean, centred, total, classShare);
    }

    private float[] LargestRidge(float[] x, Regularizer regularizer)
    {
        regularizer.Curvatures(layout.Output(x, 0), _ridge);
        float[]? own = null;
        for (int output = 1; output < layout.Outputs && !regularizer.IsConvex; output++)
        {
            regularizer.Curvatures(layout.Output(x, output), own ??= new float[layout.Stride]);
            TensorPrimitives.Max<float>(_ridge, own, _ridge);
        }

        return _ridge;
    }

    /// <summary>Writes 1 / (curvature + factor · ridge), and returns its dot product with the curvature.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double Invert(float[] ridge, float factor, float[] diagonal)
    {
        ReadOnlySpan<Simd256> curvature = Simd256.Cast(_moments!.Centred.AsSpan()), ridges = Simd256.Cast(ridge.AsSpan());
        var inverse = Simd256.Cast(diagonal.AsSpan());
        Simd256 least = PhantomSquare * _moments.OfBias / rows.Rows.Count;
        Simd256 sum = 0;
        for (int j = 0; j < inverse.Length; j++)
        {
            inverse[j] = 1 / (curvature[j] + Simd256.Max(least, factor * ridges[j]));
            sum.AddProduct(curvature[j], inverse[j]);
        }

        diagonal.AsSpan(layout.Bias).Clear();
        return sum.Sum();
    }

    /// <summary>An average output's curvature at a point.</summary>
    /// <param name="Point">The point.</param>
    /// <param name="Loss">The loss.</param>
    /// <param name="Mean">Each column's mean, weighted by the curvature.</param>
    /// <param name="Centred">The curvature along each centred column.</param>
    /// <param name="OfBias">That along the bias.</param>
    /// <param name="ClassShare">An average output's curvature over the row's.</param>
    private sealed record Moments(float[] Point, LossFunction Loss, float[] Mean, float[] Centred, float OfBias, float ClassShare);
}
