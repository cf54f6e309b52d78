using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>A vector of some <see cref="Layout"/> as <see cref="RowKernels"/> take it: a line of outputs for each column, pinned and aligned.</summary>
internal sealed unsafe class InterleavedMatrix(Layout layout)
{
    private readonly AlignedBuffer _buffer = new(checked(layout.Stride * LanesFor(layout.Outputs)));

    public int Length => _buffer.Length;

    public float* Pointer => _buffer.Start;

    public Span<float> Values => _buffer.Span;

    public static int LanesFor(int outputs) => outputs == 1 ? 1 : Simd.Pad(outputs);

    public void Load(ReadOnlySpan<float> vector)
    {
        if (layout.Outputs == 1)
            vector.CopyTo(Values);
        else
            Transpose(vector, Values, (layout.Stride, 1), (1, LanesFor(layout.Outputs)));
    }

    public void Store(Span<float> vector)
    {
        if (layout.Outputs == 1)
            Values.CopyTo(vector);
        else
            Transpose(Values, vector, (1, LanesFor(layout.Outputs)), (layout.Stride, 1));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Transpose(ReadOnlySpan<float> source, Span<float> destination, (int Output, int Column) from, (int Output, int Column) to)
    {
        // Tiles of sixteen columns keep both sides in the cache.
        for (int tile = 0; tile < layout.Stride; tile += Simd.MaxLanes)
        {
            for (int output = 0; output < layout.Outputs; output++)
            {
                for (int column = tile; column < tile + Simd.MaxLanes; column++)
                    destination[(output * to.Output) + (column * to.Column)] = source[(output * from.Output) + (column * from.Column)];
            }
        }
    }
}
