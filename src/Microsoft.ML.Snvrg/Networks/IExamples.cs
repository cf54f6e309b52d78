namespace Microsoft.ML.Snvrg.Networks;

/// <summary>The rows as a network sees them: dense, scaled, in channel, row, column order. Safe to read from many threads.</summary>
internal interface IExamples
{
    int Count { get; }

    int Width { get; }

    /// <summary>The same rows in sparse form, if they are a table that the network could read so.</summary>
    ISparseExamples? Sparse => null;

    /// <summary>Fills <paramref name="features"/> and allocates no managed memory. Weights are positive and average 1.</summary>
    (float Label, float Weight) Read(int row, Span<float> features);

    /// <summary>Says that a row will be read soon.</summary>
    void Prefetch(int row)
    {
    }
}
