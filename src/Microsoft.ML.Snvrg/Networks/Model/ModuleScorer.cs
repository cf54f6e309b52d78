using System.Numerics.Tensors;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>Scores rows with a trained module, one at a time and for one thread.</summary>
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
            score = scaling.ScaleOutput(score);
    }
}

/// <summary>A trained module, as at prediction time. Safe on many threads.</summary>
internal interface IModuleScorer
{
    /// <summary>Turns one row of scaled features into the module's raw outputs.</summary>
    void Score(ReadOnlySpan<float> features, Span<float> outputs);
}
