using Microsoft.ML.Snvrg.Compute;
using static Microsoft.ML.Snvrg.Mpi.OpenMpi;

namespace Microsoft.ML.Snvrg.Mpi;

/// <summary>
/// One run's collectives, on a communicator of its own, so that one which a failure leaves unfinished can never be
/// matched with a later run's. They are the nonblocking kind, since a blocking one could not watch the abort channel.
/// </summary>
internal sealed unsafe class RunCommunicator(Session session, nint communicator, AbortChannel abort) : ICluster
{
    private readonly MessageBuffer _buffer = new();
    private nint _pending = NoRequest;
    private bool _isDisposed;

    public int Rank => session.Rank;

    public int Size => session.Size;

    /// <summary>Called once this has been disposed.</summary>
    public Action? Closed { get; set; }

    public void Sum(Span<double> values) => Reduce(values, OpenMpi.Double, OpenMpi.Sum);

    public void Sum(Span<float> values) => Reduce(values, Float, OpenMpi.Sum);

    public void Max(Span<double> values) => Reduce(values, OpenMpi.Double, OpenMpi.Max);

    public byte[][] Exchange(byte[] message)
    {
        double[] lengths = new double[Size];
        lengths[Rank] = message.Length;
        Sum(lengths);
        double total = lengths.Sum();
        double header = 2.0 * Size * sizeof(int);
        if (header + total > int.MaxValue)
            throw new NotSupportedException(
                $"The ranks have {total:F0} bytes to exchange, and MPI carries at most 2 GB at once. Use fewer ranks or a smaller model.");

        // MPI may read the counts and offsets for as long as the call is pending, so they lie in the buffer too.
        int* counts = (int*)_buffer.Reserve<byte>((int)(header + total));
        int* offsets = counts + Size;
        byte* all = (byte*)(offsets + Size);
        for (int rank = 0, offset = 0; rank < Size; rank++)
        {
            counts[rank] = (int)lengths[rank];
            offsets[rank] = offset;
            offset += counts[rank];
        }

        message.CopyTo(new Span<byte>(all + offsets[Rank], message.Length));
        if (total > 0)
            Complete(
                MPI_Iallgatherv(InPlace, 0, OpenMpi.Byte, all, counts, offsets, OpenMpi.Byte, communicator, out _pending), message.Length);

        byte[][] messages = new byte[Size][];
        for (int rank = 0; rank < Size; rank++)
            messages[rank] = new Span<byte>(all + offsets[rank], counts[rank]).ToArray();
        return messages;
    }

    public void Abandon(Exception cause) => abort.Send(cause);

    public void Dispose()
    {
        if (_isDisposed)
            return;
        _isDisposed = true;

        bool unfinished = _pending != NoRequest;
        if (!unfinished)
            _ = MPI_Comm_free(ref communicator);
        session.Release(_buffer, inUse: unfinished);
        abort.Dispose();
        Closed?.Invoke();
    }

    /// <summary>The MPI standard requires an all-reduce to give every rank the same result.</summary>
    private void Reduce<T>(Span<T> values, nint type, nint operation)
        where T : unmanaged
    {
        if (_pending != NoRequest)
            throw new InvalidOperationException("The run has been abandoned, and its ranks can no longer be reached.");
        if (values.IsEmpty)
            return;

        T* first = _buffer.Reserve<T>(values.Length);
        var buffer = new Span<T>(first, values.Length);
        values.CopyTo(buffer);
        Complete(
            MPI_Iallreduce(InPlace, first, values.Length, type, operation, communicator, out _pending), (long)values.Length * sizeof(T));
        buffer.CopyTo(values);
    }

    private void Complete(int started, long bytes)
    {
        Check(started);
        session.Count(bytes);
        abort.Await(ref _pending);
    }
}
