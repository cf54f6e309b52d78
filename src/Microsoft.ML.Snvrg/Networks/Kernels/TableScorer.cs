using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>Scores rows with a <see cref="TableModel"/>, one at a time and for one thread, in memory that it reuses.</summary>
/// <param name="model">The model.</param>
/// <param name="compiled">Its parts.</param>
internal sealed class TableScorer(TableModel model, CompiledModel[] compiled) : IRowScorer
{
    // Derived: a line overflows on a feature near the largest float, and a weighted sum of a few scores within this does not.
    private const float MaxScore = 1e36f;

    private readonly NetworkScorer[] _parts = Array.ConvertAll(compiled, part => part.CreateScorer());
    private readonly float[] _inputs = new float[model.Parts.Max(part => part.Architecture.InputWidth)];
    private readonly float[] _ofPart = new float[model.Biases.Length];
    private readonly SparseRow _sparse = new();

    /// <summary>NaN is a missing value. An infinite one makes every score NaN.</summary>
    public void Score(ReadOnlySpan<float> features, Span<float> scores)
    {
        features.CopyTo(_inputs);
        for (int column = TensorPrimitives.IsNaNAny(features) ? 0 : features.Length; column < features.Length; column++)
            _inputs[column] = float.IsNaN(features[column]) ? model.Encoding.Fills[column] : features[column];
        model.Encoding.Extend(_inputs);
        Add(scores, isSparse: false);
    }

    /// <summary>The same at the cost of the row's nonzeros. Returns false if some part cannot read it so.</summary>
    public bool TryScoreSparse(ReadOnlySpan<float> values, ReadOnlySpan<int> columns, Span<float> scores)
    {
        if (values.IsEmpty || !model.Parts[0].Architecture.HasWideFirstLayer || TensorPrimitives.IsNaNAny(values))
            return false;
        model.Encoding.Extend(values, columns, _inputs.Length, _sparse);
        return Add(scores, isSparse: true);
    }

    private bool Add(Span<float> scores, bool isSparse)
    {
        scores = scores[.._ofPart.Length];
        model.Biases.CopyTo(scores);
        for (int k = 0; k < _parts.Length; k++)
        {
            if (model.Weights[k] == 0)
                continue;
            int width = model.Parts[k].Architecture.InputWidth,
                at = isSparse ? _sparse.Columns.BinarySearch(width) : 0,
                count = at < 0 ? ~at : at;
            if (!isSparse)
                _parts[k].Score(_inputs.AsSpan(0, width), _ofPart);
            else if (!_parts[k].TryScoreSparse(_sparse.Values[..count], _sparse.Columns[..count], _ofPart))
                return false;
            TensorPrimitives.Clamp(_ofPart, -MaxScore, MaxScore, _ofPart);
            TensorPrimitives.MultiplyAdd<float>(_ofPart, model.Weights[k], scores, scores);
        }

        scores[0] = model.HasLogLink ? Scaling.Exp(scores[0]) : scores[0];
        return true;
    }
}
