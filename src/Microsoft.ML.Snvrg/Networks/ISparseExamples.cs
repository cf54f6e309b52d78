using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks;

/// <summary>The rows of an <see cref="IExamples"/>, each as its differences from a baseline. Safe to read from many threads.</summary>
internal interface ISparseExamples
{
    /// <inheritdoc cref="SparseScaling.Baseline"/>
    float[] Baseline { get; }

    /// <summary>About what share of a row's columns have an entry.</summary>
    double Density { get; }

    /// <summary>Fills <paramref name="features"/>, and allocates only if that has never held so long a row.</summary>
    (float Label, float Weight) Read(int row, SparseRow features);
}
