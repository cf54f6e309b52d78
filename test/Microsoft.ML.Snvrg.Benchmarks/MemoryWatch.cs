using System.Runtime.InteropServices;

namespace Microsoft.ML.Snvrg.Benchmarks;

/// <summary>Notes the process's resident memory at each report of a run.</summary>
internal sealed partial class MemoryWatch : IProgress<EpochReport>
{
    public List<long> Readings { get; } = [];

    /// <summary>Has glibc give back what earlier runs freed, which would otherwise hide the next one's growth.</summary>
    public static void ReleaseFreedMemory()
    {
        if (OperatingSystem.IsLinux())
            _ = Trim(0);
    }

    public void Report(EpochReport value) => Readings.Add(Environment.WorkingSet);

    [LibraryImport("libc", EntryPoint = "malloc_trim")]
    private static partial int Trim(nuint keep);
}
