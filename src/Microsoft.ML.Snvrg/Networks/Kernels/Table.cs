namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>Builds the tables of offsets that keep index arithmetic out of the kernels. The last index runs fastest.</summary>
internal static class Table
{
    public static TEntry[] Of<TEntry>(int count, Func<int, TEntry> entry)
    {
        var table = new TEntry[count];
        for (int i = 0; i < count; i++)
            table[i] = entry(i);
        return table;
    }

    public static TEntry[] Of<TEntry>(int outer, int middle, int inner, Func<int, int, int, TEntry> entry) =>
        Of(checked(outer * middle * inner), i => entry(i / inner / middle, i / inner % middle, i % inner));
}
