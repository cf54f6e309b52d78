namespace Microsoft.ML.Snvrg.Compute;

/// <summary>A cluster of one, so that a local run is the same code as a distributed one.</summary>
internal sealed class SingleProcess : ICluster
{
    public static SingleProcess Instance { get; } = new();

    public int Rank => 0;

    public int Size => 1;

    public void Sum(Span<double> values)
    {
    }

    public void Sum(Span<float> values)
    {
    }

    public void Max(Span<double> values)
    {
    }

    public byte[][] Exchange(byte[] message) => [message];

    public void Abandon(Exception cause)
    {
    }

    public void Dispose()
    {
    }
}
