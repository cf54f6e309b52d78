using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>An input that rises from 0 to 1 as a column goes from one edge to the next (Gorishniy, Rubachev and Babenko, 2022).</summary>
/// <param name="Column">The column.</param>
/// <param name="Start">The lower edge.</param>
/// <param name="Slope">One over the distance to the upper edge.</param>
internal readonly record struct Ramp(int Column, float Start, float Slope);

/// <summary>
/// What the parts of a table's model read: the columns with their gaps filled, then a flag for each column that had gaps in training,
/// and then the ramps. A part may leave out the ramps.
/// </summary>
/// <param name="Fills">For each column, what stands for a missing value. In a flagged column no real value is likely to equal it.</param>
/// <param name="Flagged">The columns that have a flag.</param>
/// <param name="Ramps">The ramps.</param>
internal sealed record TableEncoding(float[] Fills, int[] Flagged, Ramp[] Ramps)
{
    // The ramps again, as whole registers take them.
    private readonly float[] _starts = Array.ConvertAll(Ramps, ramp => ramp.Start);
    private readonly float[] _slopes = Array.ConvertAll(Ramps, ramp => ramp.Slope);
    private readonly (int Column, int First, int Count)[] _runs =
    [
        .. Enumerable.Range(0, Ramps.Length).Where(k => k == 0 || Ramps[k].Column != Ramps[k - 1].Column).Select(first =>
            (Ramps[first].Column, first, Ramps.Skip(first).TakeWhile(ramp => ramp.Column == Ramps[first].Column).Count())),
    ];

    public int Columns => Fills.Length;

    public int WidthWithoutRamps => Columns + Flagged.Length;

    public int Width => WidthWithoutRamps + Ramps.Length;

    public static TableEncoding Read(StateReader reader)
    {
        var encoding = new TableEncoding(reader.ReadArray<float>(), reader.ReadArray<int>(), reader.ReadArray<Ramp>());
        StateReader.Expect(
            encoding.Flagged.Concat(encoding.Ramps.Select(ramp => ramp.Column)).All(column => column >= 0 && column < encoding.Columns)
            && encoding.Ramps.SelectMany(ramp => (float[])[ramp.Start, ramp.Slope]).Concat(encoding.Fills).All(float.IsFinite),
            "its inputs are impossible");
        return encoding;
    }

    public void Write(StateWriter writer)
    {
        writer.WriteArray<float>(Fills);
        writer.WriteArray<int>(Flagged);
        writer.WriteArray<Ramp>(Ramps);
    }

    /// <summary>Writes the inputs after the columns, without the ramps if <paramref name="inputs"/> has no room for them.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Extend(Span<float> inputs)
    {
        for (int k = 0; k < Flagged.Length; k++)
            inputs[Columns + k] = inputs[Flagged[k]] == Fills[Flagged[k]] ? 1 : 0;
        var ramps = inputs[WidthWithoutRamps..];
        if (ramps.IsEmpty)
            return;

        foreach (var (column, first, count) in _runs)
            ramps.Slice(first, count).Fill(inputs[column]);
        TensorPrimitives.Subtract<float>(ramps, _starts, ramps);
        TensorPrimitives.Multiply<float>(ramps, _slopes, ramps);
        var whole = Simd256.Cast(ramps);
        foreach (ref var heights in whole)
            heights = Simd256.Min(1, Simd256.Max(0, heights));
        foreach (ref float height in ramps[(whole.Length * Simd256.Lanes)..])
            height = float.ClampNative(height, 0, 1);
    }

    /// <summary>The same for a sparse row, which gets so many inputs in all.</summary>
    public void Extend(ReadOnlySpan<float> values, ReadOnlySpan<int> columns, int width, SparseRow inputs)
    {
        inputs.Reset(values.Length + width - Columns);
        for (int k = 0; k < values.Length; k++)
            inputs.Add(columns[k], values[k]);
        for (int input = Columns; input < width; input++)
        {
            int column = ColumnOf(input), at = columns.BinarySearch(column);
            float value = at >= 0 ? values[at] : 0;
            inputs.Add(
                input, input < WidthWithoutRamps ? (value == Fills[column] ? 1 : 0) : Height(Ramps[input - WidthWithoutRamps], value));
        }
    }

    /// <summary>The column that an input comes from.</summary>
    public int ColumnOf(int input) =>
        input < Columns ? input : input < WidthWithoutRamps ? Flagged[input - Columns] : Ramps[input - WidthWithoutRamps].Column;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static float Height(Ramp ramp, float value) => float.ClampNative((value - ramp.Start) * ramp.Slope, 0, 1);
}
