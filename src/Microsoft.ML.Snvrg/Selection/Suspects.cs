using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Selection;

/// <summary>Collects the rows whose labels are likely to be wrong. Threads may add at once, and in any order.</summary>
internal sealed class Suspects
{
    /// <summary>A label is suspect if it is more likely wrong than right.</summary>
    public const float MinChance = 0.5f;

    // Chosen by hand: more than anyone will check, in about a megabyte.
    private const int MaxListed = 100_000;

    // Chosen by hand: a mistake that fewer of a class's rows suffer is not reported.
    private const double MinReportedShare = 0.02;

    private readonly Lock _gate = new();

    // The mildest comes out first, and of equals the later row.
    private readonly PriorityQueue<float, (float Excess, int LessRow)> _worst = new();

    /// <summary>
    /// Which classes are mistaken for which, the commonest first. None if several classes are mistaken for each other evenly.
    /// </summary>
    public static LabelMistake[] Describe(Mistakes? mistakes) => mistakes is null or { AreEven: true, Classes: > 2 } ? [] :
    [
        .. from truth in Enumerable.Range(0, mistakes.Classes)
           from label in Enumerable.Range(0, mistakes.Classes)
           where label != truth && mistakes[truth, label] >= MinReportedShare
           orderby mistakes[truth, label] descending
           select new LabelMistake(truth, label, mistakes[truth, label]),
    ];

    /// <param name="row">Its place among this rank's rows.</param>
    /// <param name="excess">How bad it is.</param>
    /// <param name="proposed">The label that it is more likely to have.</param>
    public void Add(int row, float excess, float proposed)
    {
        lock (_gate)
        {
            _worst.Enqueue(proposed, (excess, -row));
            if (_worst.Count > MaxListed)
                _worst.Dequeue();
        }
    }

    /// <summary>Adds a classifier's row if it is suspect.</summary>
    /// <param name="row">Its place among this rank's rows.</param>
    /// <param name="label">Its label.</param>
    /// <param name="scores">Its scores.</param>
    /// <param name="noise">How to read them.</param>
    public void Judge(int row, int label, ReadOnlySpan<float> scores, FlippedLabels noise)
    {
        float[] line = new float[Math.Max(2, scores.Length)];
        for (int output = 0; output < scores.Length; output++)
            line[output] = (float)((noise.Calibration.Slope * scores[output]) + noise.Calibration.Biases[output]);
        Softmax.Of(line.AsSpan(0, scores.Length), line);
        noise.Family.Mistakes!.Infer(line, label, line);
        (float right, line[label]) = (line[label], -1);
        if (right < MinChance)
            Add(row, -right, TensorPrimitives.IndexOfMax<float>(line));
    }

    public TrainingReport AddTo(TrainingReport report, TrainingSet data)
    {
        var worstFirst = _worst.UnorderedItems.OrderByDescending(item => item.Priority).ToArray();
        return report with
        {
            SuspectRows = Array.ConvertAll(worstFirst, item => data.Positions[-item.Priority.LessRow]),
            ProposedLabels = Array.ConvertAll(worstFirst, item => item.Element),
        };
    }
}
