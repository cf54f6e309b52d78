namespace Microsoft.ML.Snvrg.Compute;

/// <summary>
/// The processes that share one run. Every method but one is collective: all ranks call it, in the same order and with
/// spans of the same length, and all get the same bits back.
/// </summary>
internal interface ICluster : IDisposable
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

    /// <summary>
    /// Not collective: tells the other ranks that this one has left the run, so that their present or next call
    /// throws with <paramref name="cause"/> rather than waits. It never throws, and does nothing if they left first.
    /// </summary>
    void Abandon(Exception cause);
}
