namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>
/// What the tool refuses. All are chosen by hand, so that a run fits an ordinary computer's memory; docs/tool.md lists them.
/// </summary>
internal static class Limits
{
    public const int MinRows = 10;
    public const int MaxColumns = 10_000;
    public const long MaxTrainingCells = 100_000_000;
    public const int MaxRowLength = 4_000_000;
    public const int MaxClasses = 1000;
    public const long MaxWorkbookBytes = 2_000_000_000;
    public const long MaxPictureValues = 500_000_000;
}
