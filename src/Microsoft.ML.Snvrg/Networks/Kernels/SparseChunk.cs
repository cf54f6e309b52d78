using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>The factors of a <see cref="SparseInputKernel{T}"/>'s gradient, with a row for each example of a chunk.</summary>
internal sealed unsafe class SparseChunk(int units, int examples)
{
    private readonly AlignedBuffer _deltas = new(examples * MatrixView.PitchFor(units));
    private readonly AlignedBuffer _deltaSum = new(Simd.RoundUp(units, Simd.MaxLanes));

    public SparseRow[] Rows { get; } = Table.Of(examples, _ => new SparseRow());

    public MatrixView Deltas => new(_deltas.Start, MatrixView.PitchFor(units));

    /// <summary>Over this chunk and the earlier ones of its batch.</summary>
    public float* DeltaSum => _deltaSum.Start;

    public int Count { get; private set; }

    /// <summary>Whether the chunk begins its batch.</summary>
    public bool IsFirst { get; private set; }

    /// <summary>Whether it ends its batch.</summary>
    public bool IsLast { get; private set; }

    /// <summary>Takes note that so many rows and deltas have been filled in.</summary>
    public void Complete(int count, bool isFirst, bool isLast)
    {
        Count = count;
        IsFirst = isFirst;
        IsLast = isLast;
        var sum = _deltaSum.Span[..units];
        if (isFirst)
            sum.Clear();
        for (int example = 0; example < count; example++)
            TensorPrimitives.Add(sum, new ReadOnlySpan<float>(Deltas[example], units), sum);
    }
}
