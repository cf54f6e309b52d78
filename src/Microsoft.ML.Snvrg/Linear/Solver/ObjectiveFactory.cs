using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// Turns the options into objectives in the solver's coordinates, and chooses the strengths that they leave open. Strengths are
/// held in the user's terms throughout, so that a reported one can be given back as an option.
/// </summary>
internal sealed class ObjectiveFactory(SnvrgLinearOptions options, LinearProblem problem)
{
    // Keeps the square of a penaltyScale finite, for a column in absurd units.
    private const double MaxPenaltyScale = 1e15;

    private readonly double _rows = problem.Data.TotalWeight;

    public bool IsSparse => options.Penalty is not (Penalty.None or Penalty.Saturating);

    /// <summary>Whether the penalty applies to c_j·w_j, and not to w_j.</summary>
    public bool PenaltyIsScaled => options.PenaltyStrength is null || options.ScaleStrengths;

    /// <summary>λ for the saturating penalty.</summary>
    public double SaturatingStrength => options.PenaltyStrength ?? (0.1 / _rows * LabelScale * LabelScale);

    /// <summary>Whether <see cref="L2"/> depends on how well the model fits.</summary>
    public bool L2FollowsNoise => options.L2Regularization is null && !IsSparse && problem.Data.Task != LearningTask.Regression;

    private double LabelScale => problem.Coordinates.Label.Scale;

    // The shapes that are in units of a weight follow the label's units when the strength does.
    private double WeightUnit => options.PenaltyStrength is null ? LabelScale : 1;

    private double Shape => options.PenaltyShape ?? options.Penalty switch
    {
        Penalty.Mcp => 3,
        Penalty.Scad => 3.7,
        Penalty.LogSum => WeightUnit,
        _ => 1 / WeightUnit,
    };

    /// <summary>A sparse penalty's slope at zero, over its λ.</summary>
    public double SlopePerStrength => options.Penalty == Penalty.LogSum ? 1 / Shape : 1;

    /// <summary>
    /// The L2 strength. The default is a prior on the spread of the scores, and so grows with the columns' total variance. It
    /// is weak unless there are both enough columns to learn the noise by heart and noise to learn. A sparse penalty sees to that itself.
    /// </summary>
    /// <param name="slopeSpread">The root mean square of the convex loss's slope, if <see cref="L2FollowsNoise"/>.</param>
    public double L2(double slopeSpread)
    {
        float[] variance = problem.Coordinates.Variance;
        double total = Math.Max(1, variance.Sum()), columnsPerRow = Math.Min(1, variance.Count(v => v > 0) / _rows);
        double noise = L2FollowsNoise ? 6 * slopeSpread * slopeSpread : 0.25;
        return options.L2Regularization ?? ((IsSparse ? 0.1 : total * (0.01 + (noise * columnsPerRow))) / _rows);
    }

    /// <summary>
    /// The λ that a column of pure noise is unlikely to overcome: the universal threshold of Donoho and Johnstone, √(2·log d / n)
    /// times the spread of a row's gradient.
    /// </summary>
    /// <param name="slopeSpread">The root mean square of the loss's slope, in the solver's units.</param>
    public double UniversalThreshold(double slopeSpread)
    {
        float[] variance = problem.Coordinates.Variance;
        double typical = variance.Sum(v => (double)v * v) / Math.Max(double.Epsilon, variance.Sum(v => (double)v));
        double weights = Math.Max(2, (double)variance.Count(v => v > 0) * problem.Layout.Outputs);
        return LabelScale * slopeSpread * Math.Sqrt(2 * Math.Log(weights) * typical / _rows) / SlopePerStrength;
    }

    /// <param name="loss">The loss.</param>
    /// <param name="tuning">The strengths.</param>
    /// <param name="convex">Whether to replace a sparse penalty by the L1 penalty with the same slope at zero.</param>
    public Objective Create(LossFunction loss, Tuning tuning, bool convex)
    {
        var layout = problem.Layout;
        float[] l2 = new float[layout.Stride], penaltyScale = new float[layout.Stride];
        bool l2IsScaled = options.L2Regularization is null || options.ScaleStrengths;
        var (ridge, strength) = (tuning.L2, tuning.Strength);
        for (int j = 0; j < layout.Columns; j++)
        {
            double inverse = Math.Min(MaxPenaltyScale, problem.Coordinates.InverseScale(j));
            l2[j] = (float)Math.Min(MaxPenaltyScale * MaxPenaltyScale, l2IsScaled ? ridge : ridge * inverse * inverse);
            penaltyScale[j] = (float)Math.Min(MaxPenaltyScale, LabelScale * (PenaltyIsScaled ? 1 : inverse));
        }

        float factor = (float)(1 / (LabelScale * LabelScale)), lambda = (float)strength, shape = (float)Shape;
        return new Objective(loss, options.Penalty switch
        {
            _ when options.Penalty == Penalty.None || strength == 0 => Regularizer.Of(new SaturatingPenalty(0, 0), l2, penaltyScale, 0),
            Penalty.Saturating => Regularizer.Of(new SaturatingPenalty(lambda, shape), l2, penaltyScale, factor),
            Penalty.Mcp when !convex => Regularizer.Of(new McpPenalty(lambda, shape), l2, penaltyScale, factor),
            Penalty.Scad when !convex => Regularizer.Of(new ScadPenalty(lambda, shape), l2, penaltyScale, factor),
            Penalty.LogSum when !convex => Regularizer.Of(new LogSumPenalty(lambda, shape), l2, penaltyScale, factor),
            _ => Regularizer.Of(new L1Penalty((float)(strength * SlopePerStrength)), l2, penaltyScale, factor),
        });
    }

    /// <summary>The best model that uses no feature, or near enough.</summary>
    public float[] NullModel()
    {
        // A class that never occurs gets a share too small to matter, in place of none.
        const double Least = 1e-9;
        var layout = problem.Layout;
        double[] logShares = Array.ConvertAll(problem.Data.ClassWeights, weight => Math.Log(Math.Max(Least, weight / _rows)));
        float[] x = new float[layout.Length];
        for (int output = 0; output < layout.Outputs && problem.Data.Task != LearningTask.Regression; output++)
            layout.Output(x, output)[layout.Bias] = (float)(problem.Data.Task == LearningTask.Binary ? logShares[1] - logShares[0] : logShares[output]);
        return x;
    }
}
