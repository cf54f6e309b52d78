namespace Microsoft.ML.Snvrg.Data;

/// <summary>This rank's usable rows, all of positive weight, with totals over every rank.</summary>
internal sealed class TrainingSet(LearningTask task, RowStore rows) : IDisposable
{
    public LearningTask Task => task;

    public RowStore Rows => rows;

    /// <summary>The length of the feature vector as it came.</summary>
    public int Width { get; } = rows.Width;

    /// <summary>The weight of each class, or for regression nothing.</summary>
    public required double[] ClassWeights { get; init; }

    public required long TotalRows { get; init; }

    public required long TotalValues { get; init; }

    /// <summary>The rows left out for a missing label or a feature that is not finite.</summary>
    public required long SkippedRows { get; init; }

    public required double TotalWeight { get; set; }

    /// <summary>
    /// How many rows the data counts as when a strength is chosen: the larger of Σ s and (Σ s)² / Σ s² over the weights s.
    /// So whole weights are repeated rows, and small ones lose none.
    /// </summary>
    public required double EffectiveRows { get; init; }

    public required RowPositions Positions { get; init; }

    /// <summary>This rank's part of <see cref="TotalWeight"/>, from 0 to 1.</summary>
    public required double Share { get; set; }

    /// <summary>The stored values in an average row, over all ranks.</summary>
    public double ValuesPerRow => (double)TotalValues / TotalRows;

    /// <summary>The scores that a model gives each row.</summary>
    public int Outputs => task == LearningTask.Multiclass ? ClassWeights.Length : 1;

    /// <summary>The number of classes that occur.</summary>
    public int ClassesPresent => ClassWeights.Count(weight => weight > 0);

    /// <summary>The only class that occurs, if there is just one.</summary>
    public int? OnlyClass => ClassesPresent == 1 ? Array.FindIndex(ClassWeights, weight => weight > 0) : null;

    public void Dispose() => rows.Dispose();
}
