namespace Microsoft.ML.Snvrg.Data;

/// <summary>Sizes that are refused before anything is allocated for them. They keep every index and array length within 32 bits.</summary>
internal static class Limits
{
    public const int Width = 1 << 27;
    public const int Classes = 1 << 16;
    public const int LinearParameters = 1 << 28;
    public const int RowsPerProcess = 2_000_000_000;
}
