using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>
/// A sum over rows that is split into parts, each with an accumulator of its own, and added up in a fixed order. A long
/// sum carries from single into double precision every so often, or rounding would hide a small gradient.
/// </summary>
internal sealed class RowSums(Layout layout)
{
    // Rough costs, chosen by hand, in the time that one stored value of a single output takes.
    private const int CostPerRow = 8;
    private const int LanesPerUnitCost = 4;

    // Chosen by hand: a carry touches every column, so it waits until each has had about this many values.
    private const long ValuesPerColumnBetweenCarries = 8;

    private readonly List<Part> _parts = [];
    private int _count;

    public Part this[int part] => _parts[part];

    /// <summary>How many parts to split a sum over so many rows and stored values into.</summary>
    public static int PartsFor(Layout layout, long rows, long values)
    {
        int lanes = InterleavedMatrix.LanesFor(layout.Outputs);
        return Workspace.PartsFor((values + (CostPerRow * rows)) * Math.Max(1, lanes / LanesPerUnitCost), (long)layout.Stride * lanes);
    }

    public void Begin(int parts)
    {
        while (_parts.Count < parts)
            _parts.Add(new Part(layout));
        _count = parts;
    }

    /// <summary>Writes <paramref name="scale"/> times the sum, returns the same of the parts' values, and leaves the parts at zero.</summary>
    public double End(double scale, Span<float> vector)
    {
        var first = _parts[0];
        double value = 0;
        bool carried = false;
        foreach (var part in CollectionsMarshal.AsSpan(_parts)[.._count])
        {
            value += part.Value;
            part.Value = 0;
            carried |= part.HasCarried;
        }

        var sum = first.Recent.Values;
        foreach (var part in CollectionsMarshal.AsSpan(_parts)[(carried ? 0 : 1).._count])
        {
            if (carried)
                part.MoveInto(first);
            else
                part.MoveRecentInto(sum);
        }

        if (carried)
            first.RoundTotal();
        TensorPrimitives.Multiply(sum, (float)scale, sum);
        first.Recent.Store(vector);
        first.Reset();
        return value * scale;
    }

    /// <summary>One part's accumulator.</summary>
    internal sealed class Part(Layout layout)
    {
        private double[] _total = [];
        private long _pending;

        public InterleavedMatrix Recent { get; } = new(layout);

        /// <summary>A number that is summed alongside, such as the loss.</summary>
        public double Value { get; set; }

        public bool HasCarried { get; private set; }

        /// <summary>Notes that <paramref name="values"/> more were added, and carries once that costs little beside them.</summary>
        public void Added(long values)
        {
            _pending += values;
            if (_pending >= ValuesPerColumnBetweenCarries * layout.Stride)
                Carry();
        }

        public void MoveRecentInto(Span<float> sum)
        {
            TensorPrimitives.Add(sum, Recent.Values, sum);
            Reset();
        }

        public void MoveInto(Part first)
        {
            Carry();
            if (this == first)
                return;
            TensorPrimitives.Add<double>(first._total, _total, first._total);
            Reset();
        }

        public void RoundTotal() => TensorPrimitives.ConvertTruncating<double, float>(_total, Recent.Values);

        public void Reset()
        {
            Recent.Values.Clear();
            if (HasCarried)
                Array.Clear(_total);
            _pending = 0;
            HasCarried = false;
        }

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        private unsafe void Carry()
        {
            if (_total.Length == 0)
                _total = new double[Recent.Length];
            var recent = Simd256.Cast(Recent.Values);
            fixed (double* total = _total)
            {
                for (int j = 0; j < recent.Length; j++)
                {
                    recent[j].AddTo(total + (j * Simd256.Lanes));
                    recent[j] = default;
                }
            }

            _pending = 0;
            HasCarried = true;
        }
    }
}
