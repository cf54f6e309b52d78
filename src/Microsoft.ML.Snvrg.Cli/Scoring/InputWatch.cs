using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Scoring;

/// <summary>Counts a file's missing cells, and finds the columns that are unlike those of training, as after a change of units.</summary>
internal sealed class InputWatch(CleaningRules rules)
{
    private const int ColumnsNamed = 10;

    private readonly Dictionary<string, Tally> _tallies = rules.Columns.SelectMany(ModelColumn.Of).Where(column => column.IsMain)
        .ToDictionary(column => column.Name, column => new Tally(column.Rule));

    // For each column of percentages, where a cell first had the sign and where one first lacked it.
    private readonly Dictionary<string, (string? With, string? Without)> _signs = [];

    private long _rows;

    /// <summary>One 0.84 among percentages lies within their range, so only its missing sign gives it away.</summary>
    public void NoteSigns(ColumnRule rule, Column column)
    {
        if (rule.Unit != "%")
            return;

        string? First(bool signed) => column.Distinct.Where(cell => cell.AsSpan().ContainsAny('%', '％') == signed
            && cell != "0" && Cells.IsNumber(cell)).Select(column.Locate).FirstOrDefault();
        (string? with, string? without) = _signs.GetValueOrDefault(rule.Name);
        _signs[rule.Name] = (with ?? First(signed: true), without ?? First(signed: false));
    }

    public void Count(ArrayColumn[] inputs, int rows)
    {
        _rows += rows;
        foreach (ArrayColumn column in inputs)
            _tallies.GetValueOrDefault(column.Name)?.Add(column);
    }

    public void Report(Action<string> notice)
    {
        string[] gaps = [.. _tallies.Values.Where(tally => tally.Gaps > 0).OrderByDescending(tally => tally.Gaps)
            .Select(tally => $"{Wording.Quote(tally.Rule.Name)} in {tally.Gaps:N0} of {Wording.Count(_rows, "row")}")];
        if (gaps.Length > 0)
            notice($"Filled the missing cells of {Wording.List(gaps, ColumnsNamed)}. A number is filled with its mean in training.");

        foreach ((string? with, string? without) in _signs.Values.Where(sign => sign is (not null, not null)).Take(ColumnsNamed))
            notice(NumberReader.MixedSigns(with!, without!));

        Tally[] unlike = [.. _tallies.Values.Where(tally => tally.IsUnlikeTraining)];
        foreach (Tally tally in unlike.Take(ColumnsNamed))
            notice(tally.Warning());
        if (unlike.Length > ColumnsNamed)
            notice($"So do {Wording.List(unlike.Skip(ColumnsNamed).Select(tally => Wording.Quote(tally.Rule.Name)))}.");
    }

    private sealed class Tally(ColumnRule rule)
    {
        // All chosen by hand. Distances from the range of training are in lengths of that range: one value may lie a little
        // outside it, as a new record does, and all may lie just outside it, as the next years do.
        private const double FarDistance = 3;
        private const double OutsideDistance = 0.25;
        private const double OutsideShare = 1 / 3.0;

        // A smaller unit can leave the values inside the range, as 0.84 is between 0 and 100. A few such values may be chance.
        private const float ScaleFactor = 10;
        private const double OffScaleShare = 0.9;
        private const int MinOffScale = 5;

        private long _values, _outside, _nonzero, _offScale;
        private float _low = float.PositiveInfinity, _high = float.NegativeInfinity;

        public ColumnRule Rule => rule;

        public long Gaps { get; private set; }

        // It is usual for new rows to have later dates.
        public bool IsUnlikeTraining => _values > 0 && (Math.Max(Distance(_low), Distance(_high)) > FarDistance
            || (rule.Kind != ColumnKind.Date && (_outside > OutsideShare * _values || IsOffScale)));

        private bool IsOffScale => _offScale > OffScaleShare * _nonzero && (_offScale >= MinOffScale || Distance(_low) > 0);

        public void Add(ArrayColumn column)
        {
            Gaps += column.Gaps.Count(isGap => isGap);
            if (rule.Range is null)
                return;

            foreach (float value in column.Numbers.Where(float.IsFinite))
            {
                (_low, _high) = (Math.Min(_low, value), Math.Max(_high, value));
                _values++;
                _outside += Distance(value) > OutsideDistance ? 1 : 0;
                _nonzero += value != 0 ? 1 : 0;
                _offScale += Math.Abs(value) / rule.Range.Typical is > ScaleFactor or (> 0 and < 1 / ScaleFactor) ? 1 : 0;
            }
        }

        public string Warning()
        {
            string Show(float value) => rule.Kind == ColumnKind.Date
                ? $"{CleaningRules.TrendStart.AddDays(Math.Min(value, (DateTime.MaxValue - CleaningRules.TrendStart).Days)):yyyy-MM-dd}"
                : $"{value:G6}{(rule.Kind == ColumnKind.Time ? " s" : rule.Unit == "%" ? "%" : "")}";
            return $"Warning: {Wording.Quote(rule.Name)} lies far outside its usual range in training. Here it runs from " +
                $"{Show(_low).TrimEnd('%')} to {Show(_high).TrimEnd('%')}, " +
                $"and there from {Show(rule.Range!.Low)} to {Show(rule.Range.High)}. " +
                (rule.Kind == ColumnKind.Date ? "Its trend may not hold so far." : "Check its units.");
        }

        private double Distance(double value) => Math.Max(rule.Range!.Low - value, value - rule.Range.High) is > 0 and double gap
            ? gap / ((double)rule.Range.High - rule.Range.Low)
            : 0;
    }
}
