using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Networks.Training;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>Scores rows with a trained module as <see cref="NetworkScorer"/> does with a network: one at a time, for one thread.</summary>
internal sealed class ModuleScorer(IModuleScorer module, Scaling scaling)
{
    private readonly float[] _scaled = new float[scaling.InputScales.Length];

    public void Score(ReadOnlySpan<float> features, Span<float> scores)
    {
        scaling.ScaleInputs(features, _scaled);
        if (!TensorPrimitives.IsFiniteAll<float>(_scaled))
        {
            scores.Fill(float.NaN);
            return;
        }

        module.Score(_scaled, scores);
        foreach (ref float score in scores)
            score = (score * scaling.OutputScale) + scaling.OutputOffset;
    }
}
