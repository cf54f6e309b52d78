using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>
/// A vector of some <see cref="Layout"/> as <see cref="RowKernels"/> take it: a line of outputs for each column, pinned and aligned.
/// </summary>
/// <param name="layout">The vector's layout.</param>
/// <param name="team">Shares the work of loading and storing a large one.</param>
internal sealed unsafe class InterleavedMatrix(Layout layout, WorkerTeam team)
{
    // Chosen by hand: so many columns at a time keep both sides of a transposition in the first cache.
    private const int TileColumns = 64;

    private readonly AlignedBuffer _buffer = new(checked(layout.Stride * LanesFor(layout.Outputs)));

    // The job in hand, kept in fields so that handing it to the team allocates nothing.
    private Action<int, int>? _copySlice;
    private float* _vector;
    private bool _loading;

    public int Length => _buffer.Length;

    public float* Pointer => _buffer.Start;

    public Span<float> Values => _buffer.Span;

    private int Lanes => LanesFor(layout.Outputs);

    public static int LanesFor(int outputs) => outputs == 1 ? 1 : Simd.Pad(outputs);

    public void Load(ReadOnlySpan<float> vector) => Copy(vector, loading: true);

    public void Store(Span<float> vector) => Copy(vector, loading: false);

    /// <summary>Stores some of the columns, on the calling thread.</summary>
    public void Store(float* vector, int firstColumn, int columns) => Copy(vector, firstColumn, columns, loading: false);

    private void Copy(ReadOnlySpan<float> vector, bool loading)
    {
        fixed (float* first = vector[..layout.Length])
        {
            _vector = first;
            _loading = loading;
            team.For(layout.Slices, _copySlice ??= CopySlice);
        }
    }

    private void CopySlice(int slice, int worker)
    {
        var (first, end) = layout.Slice(slice);
        Copy(_vector, first, end - first, _loading);
    }

    private void Copy(float* vector, int firstColumn, int columns, bool loading)
    {
        if (layout.Outputs == 1)
        {
            new Span<float>((loading ? vector : Pointer) + firstColumn, columns)
                .CopyTo(new Span<float>((loading ? Pointer : vector) + firstColumn, columns));
            return;
        }

        for (int tile = firstColumn; tile < firstColumn + columns; tile += TileColumns)
        {
            int width = Math.Min(TileColumns, firstColumn + columns - tile);
            float* lines = Pointer + ((nint)tile * Lanes);
            if (loading)
                Transposition.Copy(vector + tile, layout.Stride, lines, Lanes, layout.Outputs, width);
            else
                Transposition.Copy(lines, Lanes, vector + tile, layout.Stride, width, layout.Outputs);
        }
    }
}
