using System.Runtime.InteropServices;

namespace Microsoft.ML.Snvrg.Mpi;

/// <summary>
/// Native memory for MPI to work in. A collective cannot be withdrawn, so its memory must be able to outlive the caller's.
/// </summary>
internal sealed unsafe class MessageBuffer : IDisposable
{
    private void* _memory;
    private nuint _bytes;

    /// <summary>Room for <paramref name="count"/> values, in place of whatever was there.</summary>
    public T* Reserve<T>(int count)
        where T : unmanaged
    {
        nuint bytes = (nuint)count * (nuint)sizeof(T);
        if (bytes > _bytes)
        {
            Dispose();
            _memory = NativeMemory.Alloc(bytes);
            _bytes = bytes;
        }

        return (T*)_memory;
    }

    public void Dispose()
    {
        NativeMemory.Free(_memory);
        _memory = null;
        _bytes = 0;
    }
}
