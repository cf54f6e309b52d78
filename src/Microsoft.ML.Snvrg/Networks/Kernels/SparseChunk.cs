using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>The factors of a <see cref="SparseInputKernel{T}"/>'s gradient, with a row for each example of a chunk.</summary>
internal sealed unsafe class SparseChunk(int units, int examples)
{
    private readonly AlignedBuffer _deltas = new(examples * MatrixView.PitchFor(units));
    private readonly AlignedBuffer _deltaSum = new(Simd.RoundUp(units, Simd.MaxLanes));
    private readonly float[] _chunkSum = new float[units];

    public SparseRow[] Rows { get; } = Table.Of(examples, _ => new SparseRow());

    public MatrixView Deltas => new(_deltas.Start, MatrixView.PitchFor(units));

    /// <summary>Over this chunk and the earlier ones of its batch.</summary>
    public float* DeltaSum => _deltaSum.Start;

    public int Count { get; private set; }

    /// <summary>Whether the chunk begins its batch.</summary>
    public bool IsFirst { get; private set; }

    /// <summary>Whether it ends its batch.</summary>
    public bool IsLast { get; private set; }

    /// <summary>Sums the deltas, once so many rows have been filled in.</summary>
    public void Complete(int count, bool isFirst, bool isLast)
    {
        Count = count;
        IsFirst = isFirst;
        IsLast = isLast;

        // One running sum over a large batch would lose digits.
        Array.Clear(_chunkSum);
        for (int example = 0; example < count; example++)
            TensorPrimitives.Add<float>(_chunkSum, new ReadOnlySpan<float>(Deltas[example], units), _chunkSum);
        var total = _deltaSum.Span[..units];
        if (isFirst)
            total.Clear();
        TensorPrimitives.Add<float>(total, _chunkSum, total);
    }
}
