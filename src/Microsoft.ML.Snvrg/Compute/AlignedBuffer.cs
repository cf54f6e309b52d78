using System.Runtime.CompilerServices;

namespace Microsoft.ML.Snvrg.Compute;

/// <summary>
/// Floats that start on a cache line, never move, and are zero at first. The garbage collector owns them, so whoever
/// uses <see cref="Start"/> must keep the buffer alive meanwhile.
/// </summary>
internal sealed unsafe class AlignedBuffer
{
    private const int LineBytes = Simd.MaxLanes * sizeof(float);

    private readonly float[] _array;
    private readonly int _first;

    public AlignedBuffer(int length)
    {
        _array = GC.AllocateArray<float>(checked(length + Simd.MaxLanes), pinned: true);
        _first = (int)(-(nint)Unsafe.AsPointer(ref _array[0]) & (LineBytes - 1)) / sizeof(float);
        Start = (float*)Unsafe.AsPointer(ref _array[_first]);
        Length = length;
    }

    public float* Start { get; }

    public int Length { get; }

    public Span<float> Span => _array.AsSpan(_first, Length);
}
