using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>This rank's rows in the network's units. They are scaled as they are read, so the store is never rewritten.</summary>
internal sealed class ScaledExamples : IExamples
{
    private readonly RowStore _rows;
    private readonly Scaling _scaling;
    private readonly ClassBalance? _balance;
    private readonly double _meanWeight;

    /// <summary>Collective.</summary>
    /// <param name="rows">The rows as they came.</param>
    /// <param name="scaling">Applies to the features and the label.</param>
    /// <param name="balance">Reweights the classes, if it is given.</param>
    /// <param name="workspace">The run's resources.</param>
    public ScaledExamples(RowStore rows, Scaling scaling, ClassBalance? balance, Workspace workspace)
    {
        _rows = rows;
        _scaling = scaling;
        _balance = balance;
        double own = 0;
        rows.Scan(workspace.Poll, block =>
        {
            for (int i = 0; i < block.Count; i++)
                own += Weigh(block[i].Label, block[i].Weight);
        });

        Span<double> total = [own];
        workspace.Cluster.Sum(total);
        _meanWeight = own / rows.Count;
        Share = own / total[0];
    }

    public int Count => _rows.Count;

    public int Width => _rows.Width;

    /// <summary>This rank's part of the weight on all ranks.</summary>
    public double Share { get; }

    public (float Label, float Weight) Read(int row, Span<float> features)
    {
        var (label, weight) = _rows.Read(row, features);
        _scaling.ScaleInputs(features, features);
        return (_scaling.Label.ToSolver(label), (float)(Weigh(label, weight) / _meanWeight));
    }

    /// <summary>At most <paramref name="count"/> of the rows, evenly spaced.</summary>
    public IExamples Sample(int count) => new EvenSample(this, Math.Min(count, Count));

    private double Weigh(float label, float weight) => _balance?.Weigh(label, weight) ?? weight;

    private sealed class EvenSample(IExamples all, int count) : IExamples
    {
        public int Count => count;

        public int Width => all.Width;

        public (float Label, float Weight) Read(int row, Span<float> features) => all.Read((int)((long)row * all.Count / count), features);
    }
}
