using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>One thread's memory for one tile: the stages' scratch, then the rows that enter each stage and leave the last.</summary>
internal sealed unsafe class TileMemory
{
    private readonly AlignedBuffer _buffer;

    /// <param name="network">The stages to serve.</param>
    /// <param name="examples">The most in a tile.</param>
    /// <param name="training">Whether there are deltas too.</param>
    public TileMemory(CompiledNetwork network, int examples, bool training)
    {
        int[] pitches = [Rows.PitchFor(network.Inputs), .. network.Stages.Select(stage => Rows.PitchFor(stage.OutputSize))];
        int scratch = Simd.RoundUp(network.Stages.Max(stage => stage.ScratchLength), Simd.MaxLanes);
        _buffer = new AlignedBuffer(checked(scratch + ((training ? 2 : 1) * examples * pitches.Sum())));

        float* next = _buffer.Start + scratch;
        Values = Array.ConvertAll(pitches, Take);
        Deltas = training ? Array.ConvertAll(pitches, Take) : [];

        Rows Take(int pitch)
        {
            var rows = new Rows(next, pitch);
            next = rows[examples];
            return rows;
        }
    }

    public float* Scratch => _buffer.Start;

    /// <summary>Entry i is the input of stage i. A caller may point an entry at other rows of the same pitch.</summary>
    public Rows[] Values { get; }

    /// <summary>The deltas of <see cref="Values"/>.</summary>
    public Rows[] Deltas { get; }
}
