using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Problems;

/// <summary>
/// Decides which columns are numeric, and how they write numbers. It refuses to guess whether 1,234 is a thousand or one.
/// </summary>
internal sealed class NumberReader
{
    // Up to this share of words among numbers is taken for typing mistakes, and more for a column of codes. Chosen by hand.
    private const double MistakeShare = 0.1;

    private readonly char? _separator;
    private readonly ReadOptions _options;
    private readonly Dictionary<Column, Evidence> _evidence;
    private readonly DecimalMark? _markOfColumns;
    private readonly bool _textMeansCodes;

    public NumberReader(IEnumerable<Column> columns, char? separator, ReadOptions options)
    {
        _separator = separator;
        _options = options;
        _evidence = columns.AsParallel().Select(column => (column, new Evidence(column))).ToDictionary();

        bool point = _evidence.Values.Any(evidence => evidence is { Words: 0, NeedsPoint: not null });
        bool comma = _evidence.Values.Any(evidence => evidence is { Words: 0, NeedsComma: not null });
        _markOfColumns = point == comma ? null : point ? DecimalMark.Point : DecimalMark.Comma;

        // A file that stores everything as text, or its fractions, means nothing by it.
        _textMeansCodes = _evidence.Keys.Any(column => column.Storage == Storage.Typed)
            && !_evidence.Any(pair => pair is { Key.Storage: Storage.Text, Value: { Words: 0, HasFractions: true } });
    }

    /// <summary>Whether a typed file stores the column as text, though it has whole numbers that recur.</summary>
    public bool HoldsCodes(Column column) => _textMeansCodes && column is { Storage: Storage.Text, NamesItsRows: false }
        && _evidence[column] is { Numbers: > 0, OnlyDigits: true };

    /// <summary>Whether some numbers have a bound, a multiplier or a unit.</summary>
    public bool HasQualifiers(Column column) => _evidence[column].Qualified is not null;

    public bool HasUnit(Column column) => _evidence[column] is { Unit: not null, Words: 0 };

    public string? FirstWord(Column column) => _evidence[column].Word;

    public bool HasFractions(Column column) => _evidence[column].HasFractions;

    public bool IsMostlyNumbers(Column column) => _evidence[column].Numbers > _evidence[column].Words;

    /// <param name="column">The cells.</param>
    /// <param name="advice">What the user can do about a stray word, besides correcting it.</param>
    public bool IsNumeric(Column column, string advice)
    {
        Evidence evidence = _evidence[column];
        if (!IsMostlyNumbers(column))
            return false;

        // A few values such as 1, 2 and 3+, or 5K and 10K, are names.
        bool areNames = evidence.Qualified is not null && column.HasFewValues;
        if ((evidence.Word ?? (areNames ? evidence.Qualified : null)) is not string odd)
            return true;
        if (!areNames && evidence.Words <= Math.Max(1, MistakeShare * evidence.Numbers))
            throw new InvalidDataException($"{column.Locate(odd)}, which otherwise holds numbers. Correct or empty the cell, or {advice}.");
        _options.Notice($"Read as text a column that is mostly numbers: {column.Locate(odd)}. To read it otherwise, {advice}.");
        return false;
    }

    /// <summary>How to read a column of numbers. The user is told of all that is more than dropping a sign.</summary>
    public ColumnRule RuleFor(Column column, string input)
    {
        Evidence evidence = _evidence[column];
        var rule = new ColumnRule(column.Name, input, ColumnKind.Number, MarkOf(column))
        {
            Unit = evidence.Unit ?? (evidence.Percentage is null ? null : "%"),
            MissingWords = evidence.Words == 0 ? null : [.. column.Distinct.Where(evidence.IsWord)],
        };
        if (evidence.Qualified is string example)
        {
            _options.Notice($"Read numbers with a bound, a multiplier or a unit in {Wording.Count(evidence.QualifiedCells, "row")}: " +
                $"{column.Locate(example)}, which counts as {NumberText.Qualified(example, rule.Mark ?? DecimalMark.Point, rule.Unit)}.");
        }

        if (evidence is { Percentage: string percentage, Bare: string bare })
            _options.Notice(MixedSigns(column.Locate(percentage), column.Locate(bare)));
        return rule;
    }

    /// <summary>The warning for a column in which only some cells are percentages, given where one of each stands.</summary>
    public static string MixedSigns(string percentage, string bare) =>
        $"Warning: {percentage}, but {bare}. Each is read as written: 84% is 84, and 0.84 is 0.84.";

    /// <summary>The mark that the column's own cells show, if they do.</summary>
    public DecimalMark? ShownMark(Column column) => _evidence[column] switch
    {
        { NeedsPoint: string point, NeedsComma: string comma } =>
            throw new InvalidDataException($"{column.Locate(point)}, but {column.Locate(comma)}. Use one decimal mark throughout."),
        { NeedsPoint: not null } => DecimalMark.Point,
        { NeedsComma: not null } => DecimalMark.Comma,
        _ => null,
    };

    /// <summary>The column's decimal mark, or null if nothing shows it and nothing depends on it.</summary>
    /// <param name="column">A numeric column.</param>
    /// <param name="expected">The mark to take if neither the cells nor the user say.</param>
    public DecimalMark? MarkOf(Column column, DecimalMark? expected = null)
    {
        DecimalMark? given = column.Storage == Storage.Typed ? DecimalMark.Point : _options.DecimalMark;
        DecimalMark? ofFormat = _separator is null ? DecimalMark.Point : null;
        if ((ShownMark(column) ?? given ?? ofFormat ?? expected ?? _markOfColumns) is DecimalMark mark)
            return mark;
        if (_evidence[column].Ambiguous is not string ambiguous)
            return null;

        // Those who group thousands with points also separate cells with semicolons.
        return ambiguous.Contains('.') && _separator != ';'
            ? DecimalMark.Point
            : throw new InvalidDataException(
                $"{column.Locate(ambiguous)}, which may be a fraction or thousands. Pass --decimal point or --decimal comma.");
    }

    /// <summary>A column's counts of numbers and words, and its first cell of each telling kind.</summary>
    private sealed class Evidence
    {
        public Evidence(Column column)
        {
            Unit = CommonUnit(column);
            foreach (string cell in column.Distinct)
                Add(cell, column.Count(cell));
        }

        public string? Unit { get; }

        public int Numbers { get; private set; }

        public int QualifiedCells { get; private set; }

        public int Words { get; private set; }

        /// <summary>Whether every plain number is digits alone.</summary>
        public bool OnlyDigits { get; private set; } = true;

        public bool HasFractions { get; private set; }

        public string? Word { get; private set; }

        public string? Qualified { get; private set; }

        public string? Percentage { get; private set; }

        /// <summary>A number other than 0, without a per cent sign.</summary>
        public string? Bare { get; private set; }

        public string? NeedsPoint { get; private set; }

        public string? NeedsComma { get; private set; }

        /// <summary>A cell that is another number with each mark.</summary>
        public string? Ambiguous { get; private set; }

        public bool IsWord(string cell) =>
            (NumberText.Qualified(cell, DecimalMark.Point, Unit) ?? NumberText.Qualified(cell, DecimalMark.Comma, Unit)) is null
                && !CellCleaner.IsMissingValue(cell);

        /// <summary>The unit that every value has. Among plain numbers, "12A" is more likely a code.</summary>
        private static string? CommonUnit(Column column)
        {
            IEnumerable<string> cells = column.Distinct.Where(cell => cell != "0" && !CellCleaner.IsMissingValue(cell));
            return cells.FirstOrDefault() is string first && NumberText.UnitOf(first) is string unit && !Cells.IsAmount(first)
                && cells.All(cell => NumberText.UnitOf(cell) == unit) ? unit : null;
        }

        private void Add(string cell, int count)
        {
            double? withPoint = NumberText.Qualified(cell, DecimalMark.Point, Unit);
            double? withComma = withPoint is not null && NeedsPoint is not null
                ? null
                : NumberText.Qualified(cell, DecimalMark.Comma, Unit);
            if ((withPoint ?? withComma) is not double value)
            {
                if (!CellCleaner.IsMissingValue(cell))
                    (Words, Word) = (Words + count, Word ?? cell);
                return;
            }

            Numbers += count;
            HasFractions |= !double.IsInteger(value);
            if (Cells.IsNumber(cell))
                OnlyDigits &= cell.All(char.IsAsciiDigit);
            else
                (QualifiedCells, Qualified) = (QualifiedCells + count, Qualified ?? cell);

            if (cell.Contains('%'))
                Percentage ??= cell;
            else if (value != 0)
                Bare ??= cell;

            if (withComma is null)
                NeedsPoint ??= cell;
            else if (withPoint is null)
                NeedsComma ??= cell;
            else if (withPoint != withComma)
                Ambiguous ??= cell;
        }
    }
}
