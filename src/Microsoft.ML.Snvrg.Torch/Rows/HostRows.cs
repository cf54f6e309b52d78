using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Torch.Rows;

/// <summary>Rows in the host's memory or on disk, as a <see cref="RowFeed"/> reads them.</summary>
internal abstract class HostRows
{
    public abstract int Count { get; }

    /// <summary>The values in a dense row.</summary>
    public abstract int Width { get; }

    /// <summary>Whether pieces take the sparse layout of <see cref="RowPiece"/>.</summary>
    public virtual bool IsSparse => false;

    /// <summary>Whether the rows are on disk, where <see cref="Scan"/> is the quick way to read all of them.</summary>
    public virtual bool IsSpilled => false;

    /// <summary>The values of all rows together.</summary>
    public virtual long Entries => (long)Count * Width;

    /// <summary>The bytes that all rows take as a <see cref="RowPiece"/>.</summary>
    public long DeviceBytes => (sizeof(float) * ((2L * Count) + Entries)) + (IsSparse ? sizeof(long) * (Count + Entries) : 0);

    public virtual int EntriesOf(int row) => Width;

    /// <summary>Visits all rows in order, a block at a time.</summary>
    public virtual void Scan(Action poll, Action<HostRows> visit) => visit(this);

    /// <summary>Copies the batch's rows from <paramref name="start"/> up to <paramref name="end"/> into host tensors.</summary>
    public abstract RowPiece Pack(in Batch batch, int start, int end);
}
