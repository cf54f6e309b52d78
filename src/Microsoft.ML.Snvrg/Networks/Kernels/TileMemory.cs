using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>One thread's memory for one tile: the kernels' scratch, then the rows that enter each kernel and leave the last.</summary>
internal sealed unsafe class TileMemory
{
    private readonly AlignedBuffer _buffer;

    /// <param name="network">The kernels to serve.</param>
    /// <param name="examples">The most in a tile.</param>
    /// <param name="training">Whether there are deltas too.</param>
    public TileMemory(CompiledNetwork network, int examples, bool training)
    {
        int[] pitches =
            [MatrixView.PitchFor(network.DenseInputs), .. network.Kernels.Select(kernel => MatrixView.PitchFor(kernel.OutputSize))];
        int scratch = Simd.RoundUp(network.Kernels.Max(kernel => kernel.ScratchLength), Simd.MaxLanes);
        _buffer = new AlignedBuffer(checked(scratch + ((training ? 2 : 1) * examples * pitches.Sum())));

        float* next = _buffer.Start + scratch;
        Values = Array.ConvertAll(pitches, Take);
        Deltas = training ? Array.ConvertAll(pitches, Take) : [];

        MatrixView Take(int pitch)
        {
            var rows = new MatrixView(next, pitch);
            next = rows[examples];
            return rows;
        }
    }

    public float* Scratch => _buffer.Start;

    /// <summary>Entry i is the input of kernel i. A caller may point an entry at other rows of the same pitch.</summary>
    public MatrixView[] Values { get; }

    /// <summary>The deltas of <see cref="Values"/>.</summary>
    public MatrixView[] Deltas { get; }
}
