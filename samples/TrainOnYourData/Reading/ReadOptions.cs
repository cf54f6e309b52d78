namespace Samples.TrainOnYourData.Reading;

internal enum TaskKind
{
    Binary,
    Multiclass,
    Regression,
}

internal enum DecimalMark
{
    Point,
    Comma,
}

/// <summary>What the user says about a file. Whatever is null is worked out from its content.</summary>
internal sealed record ReadOptions
{
    /// <summary>A column's name, or its position from 1.</summary>
    public string? Label { get; init; }

    public TaskKind? Task { get; init; }

    public IReadOnlyList<string> Ignore { get; init; } = [];

    public string? Encoding { get; init; }

    public DecimalMark? DecimalMark { get; init; }

    /// <summary>The line of the column names, or 0 if there is none.</summary>
    public int? HeaderLine { get; init; }

    /// <summary>Is told of every guess, and of everything that is left out.</summary>
    public required Action<string> Notice { get; init; }
}
