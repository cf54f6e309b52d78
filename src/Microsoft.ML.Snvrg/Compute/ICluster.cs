namespace Microsoft.ML.Snvrg.Compute;

/// <summary>
/// The processes that share one run. Every method is collective: all ranks call it, in the same order and with
/// spans of the same length, and all get the same bits back.
/// </summary>
internal interface ICluster
{
    int Rank { get; }

    int Size { get; }

    /// <summary>Replaces each value by its sum over the ranks.</summary>
    void Sum(Span<double> values);

    /// <inheritdoc cref="Sum(Span{double})"/>
    void Sum(Span<float> values);

    /// <summary>Replaces each value by its largest over the ranks.</summary>
    void Max(Span<double> values);

    /// <summary>Returns every rank's message, by rank. Messages may differ in length.</summary>
    byte[][] Exchange(byte[] message);
}
