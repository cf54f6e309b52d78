namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>A trained module, as at prediction time. Safe on many threads.</summary>
internal interface IModuleScorer
{
    /// <summary>Turns one row of scaled features into the module's raw outputs.</summary>
    void Score(ReadOnlySpan<float> features, Span<float> outputs);
}
