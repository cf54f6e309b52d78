using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Selection;

/// <summary>Some of this rank's rows, as all that choosing needs of them. Every method is collective.</summary>
/// <param name="Count">The number of rows. The arrays are padded with zeros to whole registers.</param>
/// <param name="Outputs">The scores of each row.</param>
/// <param name="Cluster">The ranks.</param>
internal sealed record ScoredLabels(int Count, int Outputs, ICluster Cluster)
{
    /// <summary>Chosen by hand: the most scores of a network that a rank holds at once, which take 16 MB.</summary>
    public const int MaxScores = 1 << 22;

    // A copy with other scores inherits this, so it names the scores that it was made from.
    private (float[] Scores, ScoredLabels Rows)? _condensed;

    /// <summary>A line of <see cref="Lanes"/> for each row, in the solver's units.</summary>
    public float[] Scores { get; init; } = [];

    public float[] Labels { get; } = new float[Simd.Pad(Count)];

    /// <summary>Each row's share of the weight on all ranks.</summary>
    public float[] Shares { get; } = new float[Simd.Pad(Count)];

    /// <summary>The same times its <see cref="RowUnits.MultipleOf"/>.</summary>
    public float[] UnitShares { get; } = new float[Simd.Pad(Count)];

    /// <summary>The rows by their group, if the user gave groups.</summary>
    public int[][]? Groups { get; init; }

    /// <summary>
    /// Whether they are estimates for a model that can memorise its rows. Their errors then look like a few wrong labels.
    /// </summary>
    public bool AreRough { get; init; }

    /// <summary>Whether they are <see cref="FewerRows"/> already.</summary>
    public bool AreCondensed { get; init; }

    /// <summary>The share of the rows on all ranks that these stand for, and are not.</summary>
    public double ShareUnseen { get; init; }

    /// <inheritdoc cref="Workspace.Poll"/>
    public Action Poll { get; init; } = () => { };

    public int Lanes => Outputs == 1 ? 1 : Simd.Pad(Outputs);

    /// <summary>The rows with their labels and weights, and no scores yet.</summary>
    /// <param name="count">The number of rows.</param>
    /// <param name="outputs">The scores of each row.</param>
    /// <param name="cluster">The ranks.</param>
    /// <param name="read">A row's label, its weight, and its <see cref="RowUnits.MultipleOf"/>.</param>
    public static ScoredLabels Of(int count, int outputs, ICluster cluster, Func<int, (float Label, float Weight, float Multiple)> read)
    {
        var rows = new ScoredLabels(count, outputs, cluster);
        double total = 0;
        for (int row = 0; row < count; row++)
        {
            (rows.Labels[row], rows.Shares[row], rows.UnitShares[row]) = read(row);
            total += rows.Shares[row];
        }

        TensorPrimitives.Divide(rows.Shares, (float)rows.Total(total), rows.Shares);
        TensorPrimitives.Multiply<float>(rows.UnitShares, rows.Shares, rows.UnitShares);
        return rows;
    }

    /// <summary>How many rows of equal weight would say as much.</summary>
    public double Evidence() => 1 / Mean(UnitShares);

    public double Mean(ReadOnlySpan<float> values) => Total(DoubleSums.Dot(Shares, values));

    public double[] ClassShares()
    {
        double[] shares = new double[Math.Max(2, Outputs)];
        for (int row = 0; row < Count; row++)
            shares[(int)Labels[row]] += Shares[row];
        Cluster.Sum(shares);
        return shares;
    }

    /// <summary>The same rows with the scores slope · score + bias.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public ScoredLabels Rescaled(double slope, double[]? biases = null)
    {
        float[] offsets = new float[Simd.Pad(Outputs)];
        for (int lane = 0; lane < offsets.Length && biases is not null; lane++)
            offsets[lane] = (float)biases.ElementAtOrDefault(lane % Lanes);

        float[] scores = GC.AllocateUninitializedArray<float>(Scores.Length);
        Span<Simd256> from = Simd256.Cast(Scores.AsSpan()), to = Simd256.Cast(scores.AsSpan()), offset = Simd256.Cast(offsets.AsSpan());
        for (int first = 0; first < from.Length; first += offset.Length)
        {
            for (int j = 0; j < offset.Length; j++)
                to[first + j] = ((float)slope * from[first + j]) + offset[j];
        }

        return this with { Scores = scores };
    }

    public RowLosses Losses(Family family, float residualScale = 1) => Losses(family, residualScale, out _, out _);

    /// <param name="family">The loss.</param>
    /// <param name="residualScale">Its scale.</param>
    /// <param name="inputs">What the loss took for each row: its score or, of several, the log-probability of its class.</param>
    /// <param name="probabilities">The lines of class probabilities, if there are several outputs.</param>
    public RowLosses Losses(Family family, float residualScale, out float[] inputs, out float[] probabilities)
    {
        Poll();
        (inputs, probabilities) = Outputs > 1 ? (new float[Labels.Length], (float[])Scores.Clone()) : (Scores, []);
        if (Outputs > 1)
            Softmax.ApplyToLines(probabilities, Outputs, Labels.AsSpan(0, Count), inputs);
        for (int row = 0; row < Count && Outputs > 1 && family.Mistakes is { AreEven: false } mistakes; row++)
            inputs[row] = MathF.Log(mistakes.Likelihood(probabilities.AsSpan(row * Lanes, Lanes), (int)Labels[row]));
        float[] values = GC.AllocateUninitializedArray<float>(Labels.Length);
        family.Loss(residualScale).Apply(LossPart.Value, inputs, Labels, values);
        TensorPrimitives.MinNumber(values, family.MaxRowLoss, values);
        return new RowLosses(this, values);
    }

    public ReadOnlySpan<float> ScoresOf(int row) => Scores.AsSpan(row * Lanes, Outputs);

    /// <summary>A classifier's rows as <see cref="FewerRows"/>, so that fitting a few numbers to them is quick.</summary>
    public ScoredLabels Condensed()
    {
        if (_condensed?.Scores != Scores)
            _condensed = (Scores, FewerRows.Of(this));
        return _condensed!.Value.Rows;
    }

    /// <summary>A regression's label less its score.</summary>
    public float Residual(int row) => Labels[row] - Scores[row];

    /// <summary>A value of each row, or of those that pass a test.</summary>
    public WeightedValues Collect(Func<int, float> value, Func<int, bool>? keep = null) =>
        new([.. Enumerable.Range(0, Count).Where(keep ?? (_ => true)).Select(row => (value(row), Shares[row]))], Cluster);

    /// <summary>
    /// By how many standard errors some rows' values lie off the mean, each towards its <paramref name="side"/>: 1, −1, or 0 for the rest.
    /// </summary>
    public double StandardScore(Func<int, float> value, Func<int, int> side)
    {
        var values = Collect(value);
        double mean = values.Mean();
        double excess = Collect(row => side(row) * (float)(value(row) - mean)).Mean();
        double variance = Collect(row => Math.Abs(side(row)) * UnitShares[row]).Mean() * Math.Pow(values.Deviation(mean), 2);
        return variance > 0 ? excess / Math.Sqrt(variance) : 0;
    }

    public double Total(double ours)
    {
        Span<double> sum = [ours];
        Cluster.Sum(sum);
        return sum[0];
    }
}
