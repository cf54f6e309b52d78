using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Selection;

/// <summary>Turns a model's scores into slope · score + bias, which are as sure as new rows bear out. Every method is collective.</summary>
internal sealed record Calibration(double Slope, double[] Biases)
{
    // Tuned on the broad tables: the pull of the slope towards 1, and of the biases towards 0, in rows. It keeps few rows from deciding
    // much.
    private const double SlopePrior = 4;
    private const double BiasPrior = 0.05;

    // Chosen by hand: the further pull on the biases if a sample has only one row of each class, and so mostly shows its own accidents.
    private const double ThinSamplePrior = 25;

    // ML.NET needs the probability to rise with the score, so scores that say nothing get this slope in place of zero.
    private const double MinSlope = 1e-3;

    // Chosen by hand: Newton's method ends once a step would gain less than this many nats on all the rows, or after so many tries.
    // That is little, since a class of ten rows must get its share too.
    private const double MinGain = 2e-3;
    private const int MaxTries = 50;

    // Chosen by hand: only this share of a curvature is taken off, which keeps the rest positive where the loss is not convex.
    private const double PosteriorCurvature = 0.9;

    public static Calibration None(int outputs) => new(1, new double[outputs]);

    /// <summary>The slope and the biases that fit left-out rows best.</summary>
    public static Calibration Fit(ScoredLabels leftOut, Family family) => None(leftOut.Outputs).FittedTo(leftOut, family);

    /// <summary>The same, starting from this one.</summary>
    public Calibration FittedTo(ScoredLabels leftOut, Family family) => Improve(leftOut, family, movesSlope: true);

    /// <summary>
    /// The same slope, with the biases that make the mean prediction, or the quantile, right. All the training rows tell that better than a
    /// few.
    /// </summary>
    public Calibration CentredOn(ScoredLabels training, Family family) => family.Level is { } level
        ? this with { Biases = [training.Collect(training.Rescaled(Slope).Residual).Quantile(level)] }
        : Improve(training, family, movesSlope: false);

    public ScoredLabels Apply(ScoredLabels rows) => rows.Rescaled(Slope, Biases);

    private static double[] OfOneScore(float[] scores, float[] slopes, float[] curvatures)
    {
        double gradient = TensorPrimitives.Sum<float>(slopes), curvature = TensorPrimitives.Sum<float>(curvatures);
        double mixed = DoubleSums.Dot(curvatures, scores);
        TensorPrimitives.Multiply<float>(curvatures, scores, curvatures);
        return [gradient, curvature, mixed, DoubleSums.Dot(slopes, scores), DoubleSums.Dot(curvatures, scores)];
    }

    /// <summary>
    /// Each row counts as a cross-entropy of some weight. Its scores are measured from their mean, since only their differences count.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static double[] ThroughSoftmax(ScoredLabels rows, float[] probabilities, float[] weights)
    {
        int classes = rows.Outputs, lanes = rows.Lanes, width = lanes / Simd256.Lanes;
        float[] sums = new float[3 * lanes];
        var sum = Simd256.Cast(sums.AsSpan());
        double gradient = 0, curvature = 0;
        double[] labelled = new double[classes];
        for (int row = 0; row < rows.Count; row++)
        {
            Span<Simd256> p = Simd256.Cast(probabilities.AsSpan(row * lanes, lanes)),
                s = Simd256.Cast(rows.Scores.AsSpan(row * lanes, lanes));
            Simd256 products = 0, variance = 0;
            for (int j = 0; j < width; j++)
                products.AddProduct(p[j], s[j]);
            float mean = products.Sum(), weight = weights[row];
            for (int j = 0; j < width; j++)
            {
                sum[j].AddProduct(weight, p[j]);
                sum[width + j].AddProduct(weight * p[j], 1 - p[j]);
                sum[(2 * width) + j].AddProduct(weight * p[j], s[j] - mean);
                variance.AddProduct(p[j] * (s[j] - mean), s[j] - mean);
            }

            labelled[(int)rows.Labels[row]] += weight;
            gradient += weight * (mean - rows.Scores[(row * lanes) + (int)rows.Labels[row]]);
            curvature += weight * variance.Sum();
        }

        IEnumerable<double> Each(Func<int, double> of) => Enumerable.Range(0, classes).Select(of);
        double coupling = classes / (classes - 1.0);
        return
        [
            .. Each(c => sums[c] - labelled[c]),
            .. Each(c => coupling * sums[lanes + c]),
            .. Each(c => sums[(2 * lanes) + c]),
            gradient,
            curvature,
        ];
    }

    /// <summary>
    /// Under uneven mistakes, each derivative is that of the probabilities less that of the chances once the label is known.
    /// </summary>
    private static void TakeOffPosterior(double[] sums, ScoredLabels rows, Mistakes mistakes, float[] probabilities, float[] weights)
    {
        for (int row = 0, lanes = rows.Lanes; row < rows.Count; row++)
            mistakes.Infer(probabilities.AsSpan(row * lanes, lanes), (int)rows.Labels[row], probabilities.AsSpan(row * lanes, lanes));
        foreach (var (at, sum) in ThroughSoftmax(rows, probabilities, weights).Index())
            sums[at] -= at < rows.Outputs || at == sums.Length - 2 ? sum : PosteriorCurvature * sum;
    }

    /// <summary>Newton's method, with halving. A bias stays as it is while its gradient is within its <paramref name="slack"/>.</summary>
    public Calibration Improve(ScoredLabels rows, Family family, bool movesSlope, double[]? slack = null)
    {
        // Thinning would blur the share of a rare class.
        rows = family is Classification && (movesSlope || rows.Outputs == 1) ? rows.Condensed() : rows;
        double evidence = rows.Evidence();
        var best = this;
        var (loss, step, gain) = NewtonStep(rows, family, evidence, movesSlope, slack);
        double length = 1;
        for (int tries = 0; tries < MaxTries && length * gain * evidence > MinGain; tries++)
        {
            var trial = new Calibration(
                Math.Max(MinSlope, best.Slope - (length * step.Slope)),
                [.. best.Biases.Zip(step.Biases, (bias, move) => bias - (length * move))]);
            var next = trial.NewtonStep(rows, family, evidence, movesSlope, slack);
            length /= 2;
            if (next.Loss < loss)
                (best, (loss, step, gain), length) = (trial, next, 1);
        }

        return best;
    }

    /// <summary>The biases are taken as independent of each other, so that a step costs no more than the scores do.</summary>
    private (double Loss, Calibration Step, double Gain) NewtonStep(
        ScoredLabels rows, Family family, double evidence, bool movesSlope, double[]? slack)
    {
        int outputs = Biases.Length;
        var (losses, sums) = Derivatives(rows, family);

        double biasPrior = BiasPrior + (ThinSamplePrior * rows.ShareUnseen * outputs / evidence);

        // The slope's distance from 1 is bounded on both sides, so that enough rows can take it anywhere.
        double unit = Math.Max(1, (Slope + 1) / 2), distance = (Slope - 1) / unit, rate = 1 / (unit * unit);
        double loss = losses.Mean + (((SlopePrior * distance * distance) + (biasPrior * Biases.Sum(bias => bias * bias))) / (2 * evidence));
        double[] gradients =
            [.. Biases.Select((bias, c) => sums[c] - Math.Clamp(sums[c], -slack?[c] ?? 0, slack?[c] ?? 0) + (biasPrior * bias / evidence))];
        double[] curvatures = [.. sums[outputs..(2 * outputs)].Select(curvature => Math.Abs(curvature) + (biasPrior / evidence))];
        double[] mixed = sums[(2 * outputs)..^2];

        double gradient = sums[^2] + (SlopePrior * distance * rate / evidence)
            - mixed.Select((m, c) => m * gradients[c] / curvatures[c]).Sum();
        double curvature = Math.Abs(sums[^1] - mixed.Select((m, c) => m * m / curvatures[c]).Sum()) + (SlopePrior * rate * rate / evidence);
        double slope = movesSlope ? Math.Min(gradient / curvature, Slope - MinSlope) : 0;
        double[] biases = [.. gradients.Select((own, c) => (own - (mixed[c] * slope)) / curvatures[c])];
        return (loss, new Calibration(slope, biases), (slope * gradient) + gradients.Select((own, c) => own * own / curvatures[c]).Sum());
    }

    /// <summary>
    /// The biases' gradients, their curvatures, and their mixed ones with the slope; then the slope's gradient and curvature.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private (RowLosses Losses, double[] Sums) Derivatives(ScoredLabels rows, Family family)
    {
        var losses = Apply(rows).Losses(family, residualScale: 1, out float[] inputs, out float[] probabilities);
        float[] slopes = new float[inputs.Length], curvatures = new float[inputs.Length];
        family.Loss(1).Apply(LossPart.Slope, inputs, rows.Labels, slopes);
        family.Loss(1).Apply(LossPart.Curvature, inputs, rows.Labels, curvatures);

        ReadOnlySpan<Simd256> shares = Simd256.Cast(rows.Shares.AsSpan()), values = Simd256.Cast(losses.Values.AsSpan());
        Span<Simd256> slope = Simd256.Cast(slopes.AsSpan()), curvature = Simd256.Cast(curvatures.AsSpan());
        for (int i = 0; i < shares.Length; i++)
        {
            var share = shares[i] & Simd256.Less(values[i], family.MaxRowLoss);
            (slope[i], curvature[i]) = (share * slope[i], share * curvature[i]);
        }

        double[] sums = rows.Outputs > 1 ? ThroughSoftmax(rows, probabilities, curvatures) : OfOneScore(rows.Scores, slopes, curvatures);
        if (family.Loss(1).Mistakes is { } mistakes)
            TakeOffPosterior(sums, rows, mistakes, probabilities, curvatures);
        rows.Cluster.Sum(sums);
        return (losses, sums);
    }
}
