using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>This rank's rows in the network's units. They are scaled as they are read, so the store is never rewritten.</summary>
internal sealed record ScaledExamples : IExamples, ISparseExamples
{
    private readonly RowStore _rows;
    private readonly Scaling _scaling;
    private readonly ClassBalance? _balance;
    private readonly double _meanWeight;

    /// <summary>Collective.</summary>
    /// <param name="data">The rows as they came.</param>
    /// <param name="scaling">Applies to the features and the label.</param>
    /// <param name="balance">Reweights the classes, if it is given.</param>
    /// <param name="workspace">The run's resources.</param>
    public ScaledExamples(TrainingSet data, Scaling scaling, ClassBalance? balance, Workspace workspace)
    {
        _rows = data.Rows;
        _scaling = scaling;
        _balance = balance;
        Count = _rows.Count;
        Density = data.ValuesPerRow / data.Width;

        double own = 0, labels = 0, squares = 0;
        double[] classWeights = new double[data.ClassWeights.Length];
        _rows.Scan(workspace.Poll, block =>
        {
            for (int i = 0; i < block.Count; i++)
            {
                double weight = Weigh(block[i].Label, block[i].Weight);
                double label = scaling.Label.ToSolver(block[i].Label);
                own += weight;
                labels += weight * label;
                squares += weight * label * label;
                if (classWeights.Length > 0)
                    classWeights[(int)block[i].Label] += weight;
            }
        });

        double[] totals = [own, labels, squares, .. classWeights];
        workspace.Cluster.Sum(totals);
        _meanWeight = own / Count;
        Share = own / totals[0];
        LabelVariance = Math.Max(0, (totals[2] / totals[0]) - Math.Pow(totals[1] / totals[0], 2));
        ClassShares = [.. totals[3..].Select(weight => weight / totals[0])];
    }

    public int Count { get; private init; }

    public int Width => _rows.Width;

    /// <summary>This rank's part of the weight on all ranks.</summary>
    public double Share { get; }

    /// <summary>Of a regression's label over all ranks, in the network's units.</summary>
    public double LabelVariance { get; }

    /// <summary>Each class's part of the weight on all ranks, after any balancing.</summary>
    public double[] ClassShares { get; }

    /// <summary>Replaces some of the scaled inputs, if it is set.</summary>
    public InputDifferences? Differences { get; init; }

    /// <summary>Lets the rows be read sparse, if it is set. It excludes <see cref="Differences"/>.</summary>
    public SparseScaling? SparseScaling { get; init; }

    ISparseExamples? IExamples.Sparse => SparseScaling is null ? null : this;

    float[] ISparseExamples.Baseline => SparseScaling!.Baseline;

    /// <summary>Over all ranks, so that they choose the same kernel.</summary>
    public double Density { get; }

    /// <summary>Where a row lies in the store. A subset keeps the statistics of the whole.</summary>
    private Func<int, int> StoredRow { get; init; } = row => row;

    public (float Label, float Weight) Read(int row, Span<float> features)
    {
        var (label, weight) = _rows.Read(StoredRow(row), features);
        _scaling.ScaleInputs(features, features);
        Differences?.Apply(features);
        return Target(label, weight);
    }

    (float Label, float Weight) ISparseExamples.Read(int row, SparseRow features)
    {
        using var borrowed = _rows.Borrow(StoredRow(row));
        var stored = borrowed.Row;
        SparseScaling!.ScaleInputs(stored.Values, stored.Columns, features);
        return Target(stored.Label, stored.Weight);
    }

    public void Prefetch(int row) => _rows.Prefetch(StoredRow(row));

    /// <summary>At most <paramref name="count"/> of the rows, evenly spaced.</summary>
    public ScaledExamples Sample(int count) => count >= Count ? this : Subset(count, row => (int)((long)row * Count / count));

    /// <summary>Holds out one row of every <paramref name="run"/> consecutive ones, at a random place, so that sorted rows are split evenly too.</summary>
    public (ScaledExamples Kept, ScaledExamples HeldOut) Split(int run, ulong seed)
    {
        int runs = Count / run;
        int HeldOutPlace(int index) => index < runs ? new SplitMix(SplitMix.Derive(seed, index)).NextBelow(run) : run;
        int KeptRow(int row)
        {
            var (index, place) = Math.DivRem(row, run - 1);
            return (index * run) + place + (place >= HeldOutPlace(index) ? 1 : 0);
        }

        return (Subset(Count - runs, KeptRow), Subset(runs, index => (index * run) + HeldOutPlace(index)));
    }

    private ScaledExamples Subset(int count, Func<int, int> rowOf) => this with { Count = count, StoredRow = row => StoredRow(rowOf(row)) };

    private (float Label, float Weight) Target(float label, float weight) => (_scaling.Label.ToSolver(label), (float)(Weigh(label, weight) / _meanWeight));

    private double Weigh(float label, float weight) => _balance?.Weigh(label, weight) ?? weight;
}
