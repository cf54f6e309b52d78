using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>This rank's usable rows, all of positive weight, with totals over every rank.</summary>
internal sealed class TrainingSet(LearningTask task, RowStore rows) : IDisposable
{
    /// <summary>Stands for NaN in the rows of a model that takes missing values, until it fills them in.</summary>
    public const float Missing = float.MinValue;

    public LearningTask Task => task;

    public RowStore Rows => rows;

    /// <summary>The length of the feature vector as it came.</summary>
    public int Width { get; } = rows.Width;

    /// <summary>The weight of each class, or for regression nothing.</summary>
    public required double[] ClassWeights { get; init; }

    public required long TotalRows { get; init; }

    public required long TotalValues { get; init; }

    /// <summary>The rows left out for a missing label, no exposure or a feature that is not finite.</summary>
    public required long SkippedRows { get; init; }

    public required double TotalWeight { get; set; }

    /// <summary>
    /// How many rows the objective counts as: the larger of Σ s and (Σ s)² / Σ s² over the weights s.
    /// So whole weights are repeated rows, and small ones lose none.
    /// </summary>
    public required double EffectiveRows { get; init; }

    /// <summary>Whether each label is a rate, and each weight has the exposure in it, so that it counts no rows.</summary>
    public bool HasExposure { get; init; }

    public required RowPositions Positions { get; init; }

    /// <summary>A hash of each row's group, if the user named a column of groups.</summary>
    public IReadOnlyList<uint>? Groups { get; init; }

    /// <summary>This rank's part of <see cref="TotalWeight"/>, from 0 to 1.</summary>
    public required double Share { get; set; }

    /// <summary>The stored values in an average row, over all ranks.</summary>
    public double ValuesPerRow => (double)TotalValues / TotalRows;

    /// <summary>The scores that a model gives each row.</summary>
    public int Outputs => task == LearningTask.Multiclass ? ClassWeights.Length : 1;

    /// <summary>
    /// From 1 down, as the classes other than the largest fall below a twentieth of the rows, which then say as much as fewer would.
    /// </summary>
    public double Informativeness => ClassWeights.Length == 0 ? 1 : Math.Min(1, 20 * (1 - (ClassWeights.Max() / ClassWeights.Sum())));

    /// <summary>The number of classes that occur.</summary>
    public int ClassesPresent => ClassWeights.Count(weight => weight > 0);

    /// <summary>The only class that occurs, if there is just one.</summary>
    public int? OnlyClass => ClassesPresent == 1 ? Array.FindIndex(ClassWeights, weight => weight > 0) : null;

    /// <summary>The labels that pass a test. Of very many it takes every so many.</summary>
    public WeightedValues Labels(Workspace workspace, Func<float, bool>? keep = null)
    {
        const int MaxLabels = 1 << 22;
        int stride = Simd.Blocks(Math.Max(1, rows.Count), MaxLabels);
        var labels = new List<(float Label, float Weight)>();
        rows.Scan(workspace.Poll, block =>
        {
            for (int i = 0; i < block.Count; i++)
            {
                if ((block.FirstRow + i) % stride == 0 && keep?.Invoke(block[i].Label) != false)
                    labels.Add((block[i].Label, block[i].Weight * stride));
            }
        });
        return new WeightedValues([.. labels], workspace.Cluster);
    }

    public void Dispose() => rows.Dispose();
}
