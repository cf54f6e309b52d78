using System.Runtime.InteropServices;

namespace Microsoft.ML.Snvrg.Compute;

internal static class ClusterValues
{
    /// <summary>Every rank's values, one rank after another. Collective.</summary>
    public static T[] Gather<T>(this ICluster cluster, T[] ours)
        where T : unmanaged
    {
        byte[] bytes = [.. cluster.Exchange([.. MemoryMarshal.AsBytes(ours.AsSpan())]).SelectMany(rank => rank)];
        return [.. MemoryMarshal.Cast<byte, T>(bytes)];
    }
}
