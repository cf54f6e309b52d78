using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>
/// Turns a loss and hyperparameters into an objective in the solver's coordinates. Strengths are held in the user's terms
/// until here, so that a reported one can be given back as an option.
/// </summary>
internal sealed class ObjectiveFactory(SnvrgLinearOptions options, Coordinates coordinates)
{
    // Derived: keeps the square of a scale finite in single precision, for a column in absurd units.
    private const double MaxPenaltyScale = 1e15;

    // Cited: the values that Zhang (2010) and Fan and Li (2001) recommend.
    private const double McpShape = 3;
    private const double ScadShape = 3.7;

    private float[]? _penaltyScales;

    /// <summary>
    /// The long-tailed columns whose L2 follows their whole spread, and not that of their bulk, so that a far value in a new row
    /// does not give a wild score. At first they are all such columns, if L2 follows the columns' scales at all.
    /// </summary>
    public List<FarColumn> Restrained { get; } =
        !options.HasSparsePenalty && (options.L2Regularization is null || options.ScaleStrengths) ? [.. coordinates.Clipped] : [];

    /// <summary>Whether the penalty applies to c_j·w_j, and not to w_j.</summary>
    public bool PenaltyIsScaled => options.PenaltyStrength is null || options.ScaleStrengths;

    /// <summary>A sparse penalty's slope at zero, over its λ.</summary>
    public double SlopePerStrength => options.Penalty == Penalty.LogSum ? 1 / Shape : 1;

    // The shapes that are in units of a weight follow the label's units when the penalty follows the columns'.
    private double WeightUnit => PenaltyIsScaled ? coordinates.Label.Scale : 1;

    private double Shape => options.PenaltyShape ?? options.Penalty switch
    {
        Penalty.Mcp => McpShape,
        Penalty.Scad => ScadShape,
        Penalty.LogSum => WeightUnit,
        _ => 1 / WeightUnit,
    };

    /// <param name="family">The loss.</param>
    /// <param name="chosen">The strengths.</param>
    /// <param name="convex">Whether to replace a sparse penalty by the L1 penalty with the same slope at zero.</param>
    public Objective Create(Family family, Hyperparameters chosen, bool convex)
    {
        float[] l2 = L2OfEachColumn(chosen.L2 / coordinates.Label.L2Unit);
        float[] scales = _penaltyScales ??= PenaltyScales();
        float factor = (float)(1 / coordinates.Label.LossUnit);
        float lambda = (float)chosen.Strength;
        float shape = (float)Shape;
        var regularizer = options.Penalty switch
        {
            _ when options.Penalty == Penalty.None || chosen.Strength == 0 => Regularizer.Of(new SaturatingPenalty(0, 0), l2, scales, 0),
            Penalty.Saturating => Regularizer.Of(new SaturatingPenalty(lambda, shape), l2, scales, factor),
            Penalty.Mcp when !convex => Regularizer.Of(new McpPenalty(lambda, shape), l2, scales, factor),
            Penalty.Scad when !convex => Regularizer.Of(new ScadPenalty(lambda, shape), l2, scales, factor),
            Penalty.LogSum when !convex => Regularizer.Of(new LogSumPenalty(lambda, shape), l2, scales, factor),
            _ => Regularizer.Of(new L1Penalty((float)(chosen.Strength * SlopePerStrength)), l2, scales, factor),
        };
        string description =
            FormattableString.Invariant(
                $"{family.Name} ({family.Mistakes?.Rate}, {family.Cutoff}, {chosen.ResidualScale}), L2 {chosen.L2}, ")
            + FormattableString.Invariant($"λ {chosen.Strength}, convex {convex}, {Restrained.Count} restrained, ")
            + $"ignoring [{string.Join(' ', coordinates.Ignored)}]";
        return new Objective(family.Loss(chosen.ResidualScale), regularizer, HasConvexLoss: family.Convex is null, description);
    }

    private float[] L2OfEachColumn(double l2)
    {
        const double Limit = MaxPenaltyScale * MaxPenaltyScale;
        bool isScaled = options.L2Regularization is null || options.ScaleStrengths;
        float[] each = isScaled ? Uniform(l2, Limit) : PerColumn(inverseScale => l2 * inverseScale * inverseScale, Limit);
        foreach (var (column, _, _) in Restrained)
            each[column] = (float)Math.Min(
                MaxPenaltyScale, l2 * coordinates.Scales.Plain.Variance[column] / coordinates.Scales.Variance[column]);
        coordinates.Ignored.ForEach(column => each[column] = (float)MaxPenaltyScale);
        return each;
    }

    /// <summary>What turns each of the solver's weights into the one that the penalty applies to.</summary>
    private float[] PenaltyScales()
    {
        double labelScale = coordinates.Label.Scale;
        return PenaltyIsScaled
            ? Uniform(labelScale, MaxPenaltyScale)
            : PerColumn(inverseScale => labelScale * inverseScale, MaxPenaltyScale);
    }

    private float[] Uniform(double factor, double limit)
    {
        float[] factors = new float[coordinates.Layout.Stride];
        factors.AsSpan(0, coordinates.Layout.Columns).Fill((float)Math.Min(limit, factor));
        return factors;
    }

    private float[] PerColumn(Func<double, double> ofInverseScale, double limit)
    {
        float[] factors = new float[coordinates.Layout.Stride];
        for (int j = 0; j < coordinates.Layout.Columns; j++)
            factors[j] = (float)double.MinNative(limit, ofInverseScale(double.MinNative(MaxPenaltyScale, coordinates.InverseScale(j))));
        return factors;
    }
}
