using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>What the kernels must know of sparse rows beforehand. <see cref="ISparseExamples"/> explains both.</summary>
internal sealed record SparseInput(float[] Baseline, double Density = SparseInput.MaxDensity)
{
    /// <summary>Denser rows go to the dense product. Derived: a block of that serves up to 8 rows with each load.</summary>
    public const double MaxDensity = 1.0 / 8;
}

/// <summary>The gradient of a <see cref="SparseInputKernel{T}"/>, whatever its register width.</summary>
internal unsafe interface ISparseInputKernel
{
    /// <summary>
    /// As <see cref="DenseKernel.AddGradient"/>, but the gradient is complete only after a batch's last chunk.
    /// Every chunk after the first must have the gradient as its addend, with a scale of 1.
    /// </summary>
    void AddGradient(int start, int end, SparseChunk chunk, float* addend, float scale, float* gradient);
}

/// <summary>
/// A first dense layer that also reads <see cref="Tile.SparseRows"/>, at a cost that follows their entries. Its parameters lie as
/// in <see cref="DenseKernel"/>. An input is the baseline z plus a sparse row s, so with weights W, biases b and deltas δ:
/// <code>
/// output   = (b + z·W) + s·W            the bracket is prepared once for each point
/// gradient = z ⊗ Σδ + Σ s ⊗ δ           the first term is added once for each batch
/// </code>
/// </summary>
internal sealed unsafe class SparseInputKernel<T>(ImageLayout layout, int units, SparseInput sparse)
    : DenseKernel<T>(layout, units), ISparseInputKernel
    where T : unmanaged, ISimd<T>
{
    /// <summary>The weights that one part of z·W reads: a megabyte. Chosen by hand. It decides the order of the additions.</summary>
    private const int WeightsPerPart = 1 << 18;

    // The biases are the row of a constant 1.
    private readonly float[] _baseline = [.. sparse.Baseline, 1];

    public override long Cost => (long)Math.Ceiling((sparse.Density * InputSize) + 1) * OutputSize;

    public override int PreparedParts => Simd.Blocks(_baseline.Length, InputsPerPart);

    /// <summary>A row of sums for each part. The first then takes the total.</summary>
    public override int PreparedLength => PreparedParts * Pitch;

    private int InputsPerPart => Simd.Blocks(WeightsPerPart, Pitch);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void PreparePart(int part, float* parameters, float* prepared)
    {
        var weights = Matrix(parameters);
        float* sum = prepared + PreparedOffset + (part * Pitch);
        new Span<float>(sum, Pitch).Clear();
        for (int input = part * InputsPerPart, end = Math.Min(input + InputsPerPart, _baseline.Length); input < end; input++)
        {
            if (_baseline[input] != 0)
                AddScaled(sum, _baseline[input], weights[input]);
        }
    }

    public override void Prepare(float* parameters, float* prepared)
    {
        var sums = new MatrixView(prepared + PreparedOffset, Pitch);
        for (int part = 1; part < PreparedParts; part++)
            AddScaled(sums[0], 1, sums[part]);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Forward(in Tile tile, MatrixView input, MatrixView output)
    {
        if (tile.SparseRows.IsEmpty)
        {
            base.Forward(tile, input, output);
            return;
        }

        var weights = Matrix(tile.Parameters);
        for (int example = 0; example < tile.Count; example++)
        {
            new Span<float>(tile.Prepared + PreparedOffset, Pitch).CopyTo(new Span<float>(output[example], Pitch));
            var columns = tile.SparseRows[example].Columns;
            var values = tile.SparseRows[example].Values;
            for (int k = 0; k < columns.Length; k++)
                AddScaled(output[example], values[k], weights[columns[k]]);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void AddGradient(int start, int end, SparseChunk chunk, float* addend, float scale, float* gradient)
    {
        int first = RowsBefore(start), last = RowsBefore(end);
        var sums = Matrix(gradient);
        if (chunk.IsFirst || chunk.IsLast)
            Sweep(first, last, chunk.IsLast ? chunk.DeltaSum : null, addend is null ? default : Matrix(addend), scale, sums);

        for (int example = 0; example < chunk.Count; example++)
        {
            var columns = chunk.Rows[example].Columns;
            var values = chunk.Rows[example].Values;
            int found = columns.BinarySearch(first);
            for (int k = found >= 0 ? found : ~found; k < columns.Length && columns[k] < last; k++)
                AddScaled(sums[columns[k]], values[k], chunk.Deltas[example]);
        }
    }

    /// <summary>sums ← baseline ⊗ deltaSum + scale · addend, in some rows. Either term may be missing.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Sweep(int first, int last, float* deltaSum, MatrixView addend, float scale, MatrixView sums)
    {
        var addendScale = T.Broadcast(scale);
        nint pitch = Pitch;
        for (int input = first; input < last; input++)
        {
            var baseline = T.Broadcast(_baseline[input]);
            float* from = addend[input], to = sums[input];
            for (nint unit = 0; unit < pitch; unit += T.Lanes)
            {
                T sum = default;
                if (deltaSum is not null)
                    sum.AddProduct(baseline, T.Load(deltaSum + unit));
                if (!addend.IsEmpty)
                    sum.AddProduct(addendScale, T.Load(from + unit));
                sum.Store(to + unit);
            }
        }
    }

    /// <summary>sum ← sum + factor · term, for all units.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void AddScaled(float* sum, float factor, float* term)
    {
        var factors = T.Broadcast(factor);
        for (nint unit = 0, pitch = Pitch; unit < pitch; unit += T.Lanes)
        {
            var total = T.Load(sum + unit);
            total.AddProduct(factors, T.Load(term + unit));
            total.Store(sum + unit);
        }
    }
}
