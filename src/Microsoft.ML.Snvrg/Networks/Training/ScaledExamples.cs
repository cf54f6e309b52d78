using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>Some of this rank's rows in the network's units. They are scaled as they are read, so the store is never rewritten.</summary>
/// <param name="Data">The rows as they came.</param>
/// <param name="Scaling">Applies to the features and the label.</param>
/// <param name="Balance">Reweights the classes, if it is given.</param>
/// <param name="Workspace">The run's resources.</param>
internal sealed record ScaledExamples(TrainingSet Data, Scaling Scaling, ClassBalance? Balance, Workspace Workspace)
    : IExamples, ISparseExamples
{
    [ThreadStatic]
    private static SparseRow? t_extended;

    public int Count { get; private init; } = Data.Rows.Count;

    public int Width => Scaling.InputScales.Length;

    /// <summary>
    /// This rank's part of the weight on all ranks. It and the next two are known once the rows are <see cref="Weighted"/>.
    /// </summary>
    public double Share { get; private init; }

    /// <summary>The rows on all ranks.</summary>
    public long TotalRows { get; private init; }

    /// <summary>Each class's part of the weight on all ranks, after any balancing.</summary>
    public double[] ClassShares { get; private init; } = [];

    /// <summary>Which rows belong together, if these are training rows.</summary>
    public RowUnits? Units { get; init; }

    /// <summary>Adds inputs after the columns, as many as the scaling has, if it is set.</summary>
    public TableEncoding? Encoding { get; init; }

    /// <summary>Replaces some of the scaled inputs, if it is set.</summary>
    public InputDifferences? Differences { get; init; }

    /// <summary>Lets the rows be read sparse, if it is set. It excludes <see cref="Differences"/>.</summary>
    public SparseScaling? SparseScaling { get; init; }

    ISparseExamples? IExamples.Sparse => SparseScaling is null ? null : this;

    float[] ISparseExamples.Baseline => SparseScaling!.Baseline;

    /// <summary>Over all ranks, so that they choose the same kernel.</summary>
    public double Density => (Data.ValuesPerRow + Width - Data.Width) / Width;

    /// <summary>This rank's part of them.</summary>
    public double RowShare => (double)Count / TotalRows;

    /// <summary>Where each of these rows lies among the stored ones.</summary>
    public Func<int, int> StoredRow { get; private init; } = row => row;

    private double MeanWeight { get; init; } = 1;

    /// <summary>What each stored row's weight is multiplied by, if by anything.</summary>
    private float[]? Factors { get; init; }

    /// <summary>
    /// The rows with their statistics, after each stored row's weight is multiplied by a factor. Zero drops it. Collective.
    /// </summary>
    public ScaledExamples Weighted(Func<int, float>? factor = null)
    {
        float[]? factors = factor is null
            ? Factors
            : [.. Enumerable.Range(0, Data.Rows.Count).Select(row => factor(row) * (Factors?[row] ?? 1))];
        int[]? kept = factors is null ? null : [.. Enumerable.Range(0, factors.Length).Where(row => factors[row] > 0)];
        var rows = this with { Factors = factors, Count = kept?.Length ?? Count, StoredRow = row => kept?[row] ?? row };

        // The rows, their weight, and each class's.
        double[] totals = [rows.Count, .. new double[1 + Data.ClassWeights.Length]];
        Data.Rows.Scan(Workspace.Poll, block =>
        {
            for (int i = 0; i < block.Count; i++)
            {
                double weight = rows.Weigh(block.FirstRow + i, block[i].Label, block[i].Weight);
                totals[1] += weight;
                if (Data.ClassWeights.Length > 0)
                    totals[2 + (int)block[i].Label] += weight;
            }
        });

        double own = totals[1];
        Workspace.Cluster.Sum(totals);
        return rows with
        {
            MeanWeight = own / rows.Count,
            TotalRows = (long)totals[0],
            Share = own / totals[1],
            ClassShares = [.. totals[2..].Select(weight => weight / totals[1])],
        };
    }

    public (float Label, float Weight) Read(int row, Span<float> features)
    {
        var (label, weight) = Data.Rows.Read(StoredRow(row), features[..Data.Rows.Width]);
        Encoding?.Extend(features);
        Scaling.ScaleInputs(features, features);
        Differences?.Apply(features);
        return Target(row, label, weight);
    }

    (float Label, float Weight) ISparseExamples.Read(int row, SparseRow features)
    {
        using var borrowed = Data.Rows.Borrow(StoredRow(row));
        var stored = borrowed.Row;
        var extended = Width > Data.Width ? t_extended ??= new SparseRow() : null;
        if (extended is not null)
            Encoding!.Extend(stored.Values, stored.Columns, Width, extended);
        SparseScaling!.ScaleInputs(
            extended is null ? stored.Values : extended.Values, extended is null ? stored.Columns : extended.Columns, features);
        return Target(row, stored.Label, stored.Weight);
    }

    /// <summary>The same rows under another scaling of the inputs.</summary>
    public ScaledExamples In(Scaling scaling) => ReferenceEquals(scaling, Scaling)
        ? this
        : this with { Scaling = scaling, SparseScaling = SparseScaling is null ? null : new SparseScaling(scaling) };

    /// <summary>Every stored row, in the same units. It serves for scoring alone.</summary>
    public ScaledExamples Everything() => this with { Factors = null, Count = Data.Rows.Count, StoredRow = row => row };

    public void Prefetch(int row) => Data.Rows.Prefetch(StoredRow(row));

    /// <summary>At most <paramref name="count"/> of the rows, evenly spaced, with the statistics of the whole.</summary>
    public ScaledExamples Sample(int count) =>
        count >= Count ? this : this with { Count = count, StoredRow = row => StoredRow((int)((long)row * Count / count)) };

    /// <summary>The rows' labels and weights, with scores of zero. Collective.</summary>
    public ScoredLabels Labels()
    {
        var rows = ScoredLabels.Of(Count, Data.Outputs, Workspace.Cluster, row =>
        {
            Workspace.Poll();
            using var borrowed = Data.Rows.Borrow(StoredRow(row));
            var (label, weight) = Target(row, borrowed.Row.Label, borrowed.Row.Weight);
            return (label, (float)(weight * Share / Count), Units?.MultipleOf(StoredRow(row)) ?? 1);
        });
        return rows with
        {
            Scores = new float[Simd.Pad(Count * rows.Lanes)],
            Poll = Workspace.Poll,
            ShareUnseen = 1 - (rows.Total(Count) / TotalRows),
            Groups = Units?.Group(Enumerable.Range(0, Count).Select(StoredRow)),
        };
    }

    private (float Label, float Weight) Target(int row, float label, float weight) =>
        (Scaling.Label.ToSolver(label), (float)(Weigh(StoredRow(row), label, weight) / MeanWeight));

    private double Weigh(int stored, float label, float weight) => (Balance?.Weigh(label, weight) ?? weight) * (Factors?[stored] ?? 1);
}
