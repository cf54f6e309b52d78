using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>Scores held-out rows, whose features stay as they came, with the model that an iterate would become.</summary>
internal sealed class LinearValidation
{
    private readonly TrainingSet _data;
    private readonly Coordinates _coordinates;
    private readonly Workspace _workspace;

    public LinearValidation(TrainingSet data, Coordinates coordinates, Workspace workspace)
    {
        _data = data;
        _coordinates = coordinates;
        _workspace = workspace;
    }

    /// <summary>The mean loss in the solver's units and, for a classifier, the share that it gets wrong. Collective.</summary>
    public (double Loss, double? Error) Score(float[] x, LossFunction loss)
    {
        var model = _coordinates.ToModel(x);
        int lanes = InterleavedMatrix.LanesFor(_data.Outputs);
        int parts = _data.Rows.ScanParts;
        var sums = new (double Loss, double Wrong)[parts];
        _data.Rows.Scan(_workspace.Team, parts, _workspace.Poll, (part, _, block) =>
        {
            var chunk = new RowChunk(_coordinates.Layout);
            for (int start = 0; start < block.Count; start += RowChunk.Capacity)
            {
                chunk.Take(block, start);
                for (int i = 0; i < chunk.Rows.Length; i++)
                {
                    var row = chunk.Rows[i];
                    var scores = chunk.Scores.AsSpan(i * lanes, _data.Outputs);
                    Score(row, model, scores);
                    sums[part].Wrong += SampleAnalysis.Predict(scores) == row.Label ? 0 : row.Weight;
                }

                sums[part].Loss += chunk.Differentiate(loss, LossPart.Slope, chunk.Scores, withValue: true);
            }
        });

        Span<double> totals = [sums.Sum(sum => sum.Loss), sums.Sum(sum => sum.Wrong)];
        _workspace.Cluster.Sum(totals);
        return (totals[0] / _data.TotalWeight, _data.ClassWeights.Length == 0 ? null : totals[1] / _data.TotalWeight);
    }

    /// <summary>The scores of as many rows as a sample may hold, evenly spaced. Collective.</summary>
    public ScoredLabels Sample(float[] x)
    {
        var model = _coordinates.ToModel(x);
        int lanes = InterleavedMatrix.LanesFor(_data.Outputs);
        int count = Math.Min(_data.Rows.Count, Math.Min(ScoreBudget.Rows(_data, _workspace), RowSampler.MaxRowsOf(lanes)));
        float[] scores = new float[Simd.Pad(count * lanes)];
        var rows = ScoredLabels.Of(count, _data.Outputs, _workspace.Cluster, index =>
        {
            _workspace.Poll();
            using var borrowed = _data.Rows.Borrow((int)((long)index * _data.Rows.Count / count));
            Score(borrowed.Row, model, scores.AsSpan(index * lanes, _data.Outputs));
            return (borrowed.Row.Label, borrowed.Row.Weight, 1);
        });
        return rows with { Scores = scores };
    }

    private void Score(Row row, LinearModel model, Span<float> scores)
    {
        var values = row.Values;
        var columns = row.Columns;
        for (int output = 0; output < scores.Length; output++)
        {
            double score = model.Biases[output];
            float[] weights = model.Weights[output];
            for (int k = 0; k < values.Length; k++)
            {
                int j = _coordinates.Used.Find(columns[k]);
                score += j >= 0 ? (double)weights[j] * values[k] : 0;
            }

            scores[output] = (float)((score - _coordinates.Label.Centre) / _coordinates.Label.Scale);
        }
    }
}
