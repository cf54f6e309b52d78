using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg;

/// <summary>Processes that train one model together, each on its own rows. Microsoft.ML.Snvrg.Mpi provides one.</summary>
public abstract class Cluster
{
    private protected Cluster()
    {
    }

    /// <summary>This process's number, from 0.</summary>
    public abstract int Rank { get; }

    /// <summary>The number of processes.</summary>
    public abstract int Size { get; }

    /// <summary>
    /// Opens a communicator for one run. Collective. <paramref name="poll"/> throws if the run is cancelled while it waits.
    /// </summary>
    internal abstract ICluster Join(Action poll);
}
