using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Linear.Kernels;

/// <summary>
/// A sum over rows that is split into parts, each with an accumulator of its own, and added up in a fixed order. A long
/// sum carries from single into double precision every so often, or rounding would hide a small gradient.
/// </summary>
internal sealed unsafe class RowSums(Layout layout, WorkerTeam team)
{
    // Rough costs, chosen by hand, in the time that one stored value of a single output takes.
    private const int CostPerRow = 8;
    private const int LanesPerUnitCost = 4;

    // Chosen by hand: a carry touches every column, so it waits until each has had about this many values.
    private const long ValuesPerColumnBetweenCarries = 32;

    // Chosen by hand: so many floats of each part stay in the first cache while they are added up.
    private const int TileLength = 2048;

    private readonly List<Part> _parts = [];
    private readonly int _lanes = InterleavedMatrix.LanesFor(layout.Outputs);
    private int _count;

    // The job in hand, kept in fields so that handing it to the team allocates nothing.
    private Action<int, int>? _addUpSlice;
    private float* _vector;
    private float _scale;

    public Part this[int part] => _parts[part];

    private Span<Part> Parts => CollectionsMarshal.AsSpan(_parts)[.._count];

    /// <summary>How many parts to split a sum over so many rows and stored values into.</summary>
    public static int PartsFor(Layout layout, long rows, long values, Workspace workspace) =>
        workspace.PartsFor(Work(layout, rows, values), (long)layout.Stride * InterleavedMatrix.LanesFor(layout.Outputs));

    /// <summary>The cost of one product with so many rows and stored values.</summary>
    public static long Work(Layout layout, long rows, long values) =>
        (values + (CostPerRow * rows)) * Math.Max(1, InterleavedMatrix.LanesFor(layout.Outputs) / LanesPerUnitCost);

    public void Begin(int parts)
    {
        while (_parts.Count < parts)
            _parts.Add(new Part(layout, team));
        _count = parts;
    }

    /// <summary>
    /// Writes <paramref name="scale"/> times the sum, returns the same of the parts' values, and leaves the parts at zero.
    /// </summary>
    public double End(double scale, Span<float> vector)
    {
        fixed (float* first = vector[..layout.Length])
        {
            _vector = first;
            _scale = (float)scale;
            team.For(layout.Slices, _addUpSlice ??= AddUpSlice);
        }

        double value = 0;
        foreach (var part in Parts)
            value += part.Finish();
        return value * scale;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddUpSlice(int slice, int worker)
    {
        var (first, end) = layout.Slice(slice);
        int tileColumns = Math.Max(1, TileLength / _lanes);
        for (int column = first; column < end; column += tileColumns)
        {
            int columns = Math.Min(tileColumns, end - column);
            var range = (column * _lanes)..((column + columns) * _lanes);
            var sum = _parts[0].Recent.Values[range];
            AddUp(range, sum);
            TensorPrimitives.Multiply(sum, _scale, sum);
            _parts[0].Recent.Store(_vector, column, columns);
            sum.Clear();
        }
    }

    /// <summary>Moves a range of every part into <paramref name="sum"/>, which is that of the first part's recent values.</summary>
    private void AddUp(Range range, Span<float> sum)
    {
        Span<double> carried = default;
        foreach (var part in Parts)
        {
            if (part != _parts[0])
                Move(part.Recent.Values[range], sum);
            if (part.HasCarried && carried.IsEmpty)
                carried = part.Total.AsSpan(range);
            else if (part.HasCarried)
                Move(part.Total.AsSpan(range), carried);
        }

        for (int j = 0; j < carried.Length; j++)
            sum[j] = (float)(carried[j] + sum[j]);
        carried.Clear();
    }

    private static void Move<T>(Span<T> source, Span<T> sum)
        where T : INumberBase<T>
    {
        TensorPrimitives.Add<T>(sum, source, sum);
        source.Clear();
    }

    /// <summary>One part's accumulator.</summary>
    internal sealed class Part(Layout layout, WorkerTeam team)
    {
        private long _pending;

        public InterleavedMatrix Recent { get; } = new(layout, team);

        /// <summary>What has been carried out of <see cref="Recent"/>.</summary>
        public double[] Total { get; private set; } = [];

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

        /// <summary>Readies a part that has been added up for the next sum, and returns its <see cref="Value"/>.</summary>
        public double Finish()
        {
            double value = Value;
            Value = 0;
            _pending = 0;
            HasCarried = false;
            return value;
        }

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        private void Carry()
        {
            if (Total.Length == 0)
                Total = new double[Recent.Length];
            var recent = Simd256.Cast(Recent.Values);
            fixed (double* total = Total)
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
