namespace Microsoft.ML.Snvrg.Data;

/// <summary>
/// One stored row. Its record is a run of 32-bit words, so that a random read touches few cache lines:
/// <code>
/// sparse:  label, weight,  count, count values, count ascending columns
/// dense:   label, weight, ~width, width values
/// </code>
/// </summary>
internal readonly unsafe struct Row(float* record, int* everyColumn)
{
    public const int HeaderWords = 3;

    public float* Record => record;

    public ref float Label => ref record[0];

    public ref float Weight => ref record[1];

    public bool IsDense => Tag < 0;

    /// <summary>The number of stored values.</summary>
    public int Count => Tag ^ (Tag >> 31);

    public int Words => HeaderWords + (IsDense ? ~Tag : 2 * Tag);

    public float* FirstValue => record + HeaderWords;

    /// <summary>A dense row points to a shared 0, 1, 2, …, so code that is not hot needs only the sparse form.</summary>
    public int* FirstColumn => IsDense ? everyColumn : (int*)FirstValue + Tag;

    public Span<float> Values => new(FirstValue, Count);

    public Span<int> Columns => new(FirstColumn, Count);

    private int Tag => ((int*)record)[2];

    public float this[int column] => IsDense ? FirstValue[column] : Columns.BinarySearch(column) is var at and >= 0 ? FirstValue[at] : 0;

    /// <summary>Writes the row out in full, zeros included.</summary>
    public void CopyTo(Span<float> features)
    {
        if (IsDense)
        {
            Values.CopyTo(features);
            return;
        }

        features.Clear();
        var values = Values;
        var columns = Columns;
        for (int k = 0; k < values.Length; k++)
            features[columns[k]] = values[k];
    }
}
