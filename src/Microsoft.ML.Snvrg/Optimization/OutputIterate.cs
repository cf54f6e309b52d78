namespace Microsoft.ML.Snvrg;

/// <summary>Which iterate <see cref="SnvrgOptimizer"/> returns, and starts its next stage from.</summary>
public enum OutputIterate
{
    /// <summary>The final iterate.</summary>
    Last,

    /// <summary>One drawn uniformly from all iterates before the final one. The paper's theorems are about this one.</summary>
    Drawn,

    /// <summary>Of the start and each epoch's final iterate, the one with the least objective.</summary>
    Best,
}
