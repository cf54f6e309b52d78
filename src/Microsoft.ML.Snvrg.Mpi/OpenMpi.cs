using System.Runtime.InteropServices;

namespace Microsoft.ML.Snvrg.Mpi;

/// <summary>
/// The MPI calls that are used. In Open MPI every handle is a pointer, and a predefined one is the address of an exported symbol.
/// </summary>
internal static unsafe partial class OpenMpi
{
    public const int ThreadSerialized = 2;
    public const int AnySource = -1;
    public const nint InPlace = 1;

    private const string Library = "mpi";

    // MPI_MAX_ERROR_STRING in Open MPI.
    private const int MaxErrorLength = 256;

    private static nint _library;

    public static nint World { get; private set; }

    public static nint ErrorsReturn { get; private set; }

    public static nint NoRequest { get; private set; }

    public static nint Byte { get; private set; }

    public static nint Float { get; private set; }

    public static nint Double { get; private set; }

    public static nint Sum { get; private set; }

    public static nint Max { get; private set; }

    /// <summary>Loads the library. It must come before any other member.</summary>
    public static void Load()
    {
        if (_library != 0)
            return;

        _library = Installation.Load(Installation.LibraryNames);
        NativeLibrary.SetDllImportResolver(typeof(OpenMpi).Assembly, (name, _, _) => name == Library ? _library : 0);
        static nint Handle(string name) => NativeLibrary.GetExport(_library, "ompi_" + name);
        World = Handle("mpi_comm_world");
        ErrorsReturn = Handle("mpi_errors_return");
        NoRequest = Handle("request_null");
        Byte = Handle("mpi_byte");
        Float = Handle("mpi_float");
        Double = Handle("mpi_double");
        Sum = Handle("mpi_op_sum");
        Max = Handle("mpi_op_max");
    }

    /// <summary>Throws unless a call succeeded.</summary>
    public static void Check(int result)
    {
        if (result == 0)
            return;

        byte* text = stackalloc byte[MaxErrorLength];
        string reason = MPI_Error_string(result, text, out int length) == 0
            ? Marshal.PtrToStringUTF8((nint)text, length)
            : $"error {result}";
        throw new InvalidOperationException(
            $"An MPI call failed ({reason}). Check the network, and that all ranks run the same build of the program.");
    }

    [LibraryImport(Library)]
    public static partial int MPI_Initialized(out int initialized);

    [LibraryImport(Library)]
    public static partial int MPI_Init_thread(nint argumentCount, nint arguments, int required, out int provided);

    [LibraryImport(Library)]
    public static partial int MPI_Finalize();

    [LibraryImport(Library)]
    public static partial int MPI_Comm_set_errhandler(nint communicator, nint handler);

    [LibraryImport(Library)]
    public static partial int MPI_Comm_rank(nint communicator, out int rank);

    [LibraryImport(Library)]
    public static partial int MPI_Comm_size(nint communicator, out int size);

    [LibraryImport(Library)]
    public static partial int MPI_Comm_idup(nint communicator, nint* copy, out nint request);

    [LibraryImport(Library)]
    public static partial int MPI_Comm_free(ref nint communicator);

    [LibraryImport(Library)]
    public static partial int MPI_Iallreduce(
        nint source, void* values, int count, nint type, nint operation, nint communicator, out nint request);

    [LibraryImport(Library)]
    public static partial int MPI_Iallgatherv(
        nint source, int count, nint sourceType, void* all, int* counts, int* offsets, nint type, nint communicator, out nint request);

    [LibraryImport(Library)]
    public static partial int MPI_Isend(void* message, int count, nint type, int rank, int tag, nint communicator, out nint request);

    [LibraryImport(Library)]
    public static partial int MPI_Irecv(void* message, int count, nint type, int rank, int tag, nint communicator, out nint request);

    [LibraryImport(Library)]
    public static partial int MPI_Test(ref nint request, out int done, nint status = 0);

    [LibraryImport(Library)]
    public static partial int MPI_Wait(ref nint request, nint status = 0);

    [LibraryImport(Library)]
    public static partial int MPI_Cancel(ref nint request);

    [LibraryImport(Library)]
    private static partial int MPI_Error_string(int error, byte* text, out int length);
}
