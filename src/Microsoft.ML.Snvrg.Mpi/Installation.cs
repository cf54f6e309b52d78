using System.Globalization;
using System.Runtime.InteropServices;

namespace Microsoft.ML.Snvrg.Mpi;

/// <summary>
/// Finds out what started this process, and finds Open MPI. MPI's handles differ between implementations, so no other will do.
/// </summary>
internal static class Installation
{
    private const string Remedy =
        "Install Open MPI on every machine (openmpi-bin on Debian and Ubuntu), and start the program with its mpirun.";

    /// <summary>Open MPI's names since version 3, and then those of MPICH and its kin, so that the error can say what was found.</summary>
    public static IReadOnlyList<string> LibraryNames { get; } =
        ["libmpi.so.40", "libmpi.40.dylib", "libmpi.so", "libmpi.so.12", "libmpich.so.12", "msmpi.dll"];

    /// <summary>Whether this process is a rank of a job.</summary>
    /// <param name="environment">Reads an environment variable.</param>
    public static bool IsLaunched(Func<string, string?> environment)
    {
        if (environment("OMPI_COMM_WORLD_SIZE") is not null || environment("PMIX_RANK") is not null)
            return true;

        // Under either launcher below, each process would take itself for the only rank, and train alone.
        if (int.TryParse(environment("SLURM_STEP_NUM_TASKS"), CultureInfo.InvariantCulture, out int tasks) && tasks > 1)
        {
            throw new NotSupportedException(
                $"This process is one of {tasks} tasks that srun started without PMIx, so it cannot reach the others. Start it with srun "
                + "--mpi=pmix, or with mpirun inside the allocation. For tasks that each train a model of their own, use no MpiCluster.");
        }

        if (environment("PMI_RANK") is not null)
            throw new NotSupportedException(
                $"This process was started by the launcher of another MPI, such as MPICH or Intel MPI. {Remedy}");
        return false;
    }

    /// <summary>Loads the first of <paramref name="names"/> that is there.</summary>
    public static nint Load(IReadOnlyList<string> names)
    {
        foreach (string name in names)
        {
            if (!NativeLibrary.TryLoad(name, out nint library))
                continue;
            if (NativeLibrary.TryGetExport(library, "ompi_mpi_comm_world", out _))
                return library;
            NativeLibrary.Free(library);
            throw new NotSupportedException($"The MPI library that was found, {name}, is not Open MPI. {Remedy}");
        }

        throw new NotSupportedException(
            $"Open MPI's library, {names[0]}, was not found. {Remedy} If it is in an unusual place, add its folder to LD_LIBRARY_PATH.");
    }
}
