using System.Runtime.CompilerServices;

namespace Microsoft.ML.Snvrg.Linear.Cpu;

/// <summary>A vector of some <see cref="Layout"/> as <see cref="RowKernels"/> take it: a line of outputs for each column, pinned and aligned.</summary>
internal sealed unsafe class LineMatrix
{
    private readonly Layout _layout;
    private readonly float[] _memory;
    private readonly int _offset;

    public LineMatrix(Layout layout)
    {
        _layout = layout;
        Length = checked(layout.Stride * LanesFor(layout.Outputs));
        _memory = GC.AllocateArray<float>(Length + (2 * Lanes.Padding), pinned: true);
        _offset = (int)(-(nint)Unsafe.AsPointer(ref _memory[0]) & 63) / sizeof(float);
    }

    public int Length { get; }

    public float* Pointer => (float*)Unsafe.AsPointer(ref _memory[_offset]);

    public Span<float> Values => _memory.AsSpan(_offset, Length);

    public static int LanesFor(int outputs) => outputs == 1 ? 1 : Lanes.Pad(outputs);

    public void Load(ReadOnlySpan<float> vector)
    {
        if (_layout.Outputs == 1)
            vector.CopyTo(Values);
        else
            Transpose(vector, Values, (_layout.Stride, 1), (1, LanesFor(_layout.Outputs)));
    }

    public void Store(Span<float> vector)
    {
        if (_layout.Outputs == 1)
            Values.CopyTo(vector);
        else
            Transpose(Values, vector, (1, LanesFor(_layout.Outputs)), (_layout.Stride, 1));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Transpose(ReadOnlySpan<float> source, Span<float> destination, (int Output, int Column) from, (int Output, int Column) to)
    {
        // Tiles of sixteen columns keep both sides in the cache.
        for (int tile = 0; tile < _layout.Stride; tile += Lanes.Padding)
        {
            for (int output = 0; output < _layout.Outputs; output++)
            {
                for (int column = tile; column < tile + Lanes.Padding; column++)
                    destination[(output * to.Output) + (column * to.Column)] = source[(output * from.Output) + (column * from.Column)];
            }
        }
    }
}
