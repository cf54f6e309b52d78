using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Reading;

/// <summary>What the user says about a file. Whatever is null is worked out from its content.</summary>
internal sealed record ReadOptions
{
    /// <summary>A column's name, or its position from 1.</summary>
    public string? Label { get; init; }

    public TaskKind? Task { get; init; }

    /// <summary>Of two classes, the one that the model looks for.</summary>
    public string? Positive { get; init; }

    public IReadOnlyList<string> Ignore { get; init; } = [];

    /// <summary>The columns whose kind the user gives, each by name or position.</summary>
    public IReadOnlyList<(string Column, ColumnKind Kind)> Kinds { get; init; } = [];

    /// <summary>The column whose value says which rows belong together.</summary>
    public string? Group { get; init; }

    /// <summary>The column that says which rows are later.</summary>
    public string? Time { get; init; }

    /// <summary>The column that the label is a total over.</summary>
    public string? Exposure { get; init; }

    /// <summary>The Tweedie power of the loss, which limits the labels.</summary>
    public float? Power { get; init; }

    /// <summary>The column that says how much each row counts.</summary>
    public string? Weight { get; init; }

    /// <summary>Whether the rows to hold out are in another file.</summary>
    public bool HasTestFile { get; init; }

    public string? Encoding { get; init; }

    public DecimalMark? DecimalMark { get; init; }

    public DateOrder? DateOrder { get; init; }

    /// <summary>The line of the column names, or 0 if there is none.</summary>
    public int? HeaderLine { get; init; }

    /// <summary>A worksheet's name, or its position from 1.</summary>
    public string? Sheet { get; init; }

    /// <summary>The columns that a model reads, which help to find the header.</summary>
    public IReadOnlyList<string> Expected { get; init; } = [];

    /// <summary>Words by which the model knows a row under the header for a part of it.</summary>
    public IReadOnlyList<string> ExpectedSubheader { get; init; } = [];

    /// <summary>Whether the model was trained on a table without a header, so that only a row of the expected names is one.</summary>
    public bool ExpectNoHeader { get; init; }

    /// <summary>
    /// Whether the model has version 1 of the cleaning rules. It learnt from a typed file's values as they are stored: 84% as 0.84,
    /// a moment in UTC, a time as a date in 1899 or a count of ticks, and merged cells as empty after the first.
    /// </summary>
    public bool UnderFirstRules { get; init; }

    /// <summary>The columns that the user or the model asks for, by name or position.</summary>
    public IEnumerable<string> NamedColumns =>
        Expected.Concat(Kinds.Select(given => given.Column)).Concat([Label, Group, Time, Exposure, Weight]).OfType<string>();

    /// <summary>Is told of every guess, and of everything that is left out.</summary>
    public required Action<string> Notice { get; init; }

    public CancellationToken Cancellation { get; init; }
}
