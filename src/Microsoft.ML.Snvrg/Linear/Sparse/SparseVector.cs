using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Kernels;

namespace Microsoft.ML.Snvrg.Linear.Sparse;

/// <summary>
/// A vector of <see cref="SparseEngine"/>. The epoch uses each either as a point or as a gradient estimate, and only that half is ever
/// made.
/// </summary>
internal sealed class SparseVector
{
    public SparsePoint? Point { get; set; }

    public SparseEstimate? Estimate { get; set; }
}

/// <summary>
/// The point start + <see cref="Steps"/> · drift + <see cref="Moves"/> − <see cref="Total"/> · D·μ, where the drift is one step along the
/// base gradient.
/// </summary>
internal sealed class SparsePoint(InterleavedMatrix moves, int lanes)
{
    /// <summary>What the corrections have moved, but for the centring.</summary>
    public InterleavedMatrix Moves => moves;

    /// <summary>For each output, the sum of the coefficients of the rows that were stepped along.</summary>
    public float[] Total { get; } = new float[lanes];

    public int Steps { get; set; }

    /// <summary>How many of the engine's moved rows <see cref="Moves"/> accounts for.</summary>
    public int MovedRows { get; set; }

    public void Reset()
    {
        moves.Values.Clear();
        Array.Clear(Total);
        Steps = 0;
        MovedRows = 0;
    }
}

/// <summary>The base gradient, plus a multiple of each of a few rows, plus those of a coarser estimate.</summary>
internal sealed class SparseEstimate
{
    public SparseEstimate? Coarse { get; set; }

    /// <summary>The rows, each with its position in the store.</summary>
    public List<(Row Row, int Index)> Terms { get; } = [];

    /// <summary>A line for each row, already multiplied by minus the step size.</summary>
    public float[] Coefficients { get; set; } = [];

    /// <summary>Where its rows last went into the engine's list of moved rows, or −1.</summary>
    public int ListedAt { get; set; }
}
