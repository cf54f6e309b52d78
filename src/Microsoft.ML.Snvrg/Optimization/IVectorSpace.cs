namespace Microsoft.ML.Snvrg.Optimization;

/// <summary>An engine's vectors, which live wherever it computes and last as long as it does.</summary>
internal interface IVectorSpace<TVector>
{
    /// <summary>A new vector of zeros.</summary>
    TVector NewVector();

    void Copy(TVector source, TVector destination);
}
