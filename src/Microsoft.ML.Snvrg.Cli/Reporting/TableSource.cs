using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Scoring;
using static Microsoft.ML.Snvrg.Cli.Reporting.SourceFile;

namespace Microsoft.ML.Snvrg.Cli.Reporting;

/// <summary>The parts of Model.cs that only a table's model has.</summary>
internal sealed class TableSource
{
    public const string Attribute = """
        /// <summary>A row. In JSON its properties have the file's own names, or these, and null is a missing value.</summary>
        [JsonConverter(typeof(ModelInputConverter))]

        """;

    public static readonly string[] Portable = ["CellCleaner.cs", "NumberText.cs", "TimeText.cs", "JsonColumn.cs", "Reasons.cs"];

    // What a record declares or inherits.
    private static readonly string[] Reserved =
    [
        "ModelInput", "CellCleaner", "Clone", "Equals", "EqualityContract", "Finalize", "GetHashCode", "GetType", "MemberwiseClone",
        "PrintMembers", "ReferenceEquals", "ToString",
    ];

    private readonly CleaningRules _rules;
    private readonly (int Index, ColumnRule Rule, string Name)[] _columns;
    private readonly bool _hasReasons;

    public TableSource(CleaningRules rules)
    {
        HashSet<string> taken = [.. Reserved];
        List<string> properties = [];
        List<string> names = [];
        foreach (ColumnRule rule in rules.Columns)
        {
            string name = Identifier(rule.Name, taken);
            names.Add(name);
            if (rule.Kind == ColumnKind.Number && UnitRemark(rule) is string remark)
                properties.Add($"    {remark}");
            properties.Add(rule.Kind switch
            {
                ColumnKind.Number => $"    [ColumnName({Literal(rule.Input)})] public float {name} {{ get; init; }} = float.NaN;",
                ColumnKind.Vector =>
                    $"    [ColumnName({Literal(rule.Input)}), VectorType({rule.Length})] public float[] {name} {{ get; init; }}" +
                    $" = [.. global::System.Linq.Enumerable.Repeat(float.NaN, {rule.Length})];",
                ColumnKind.Time => $"    [NoColumn] public global::System.TimeSpan? {name} {{ get; init; }}",
                ColumnKind.Date => $"    [NoColumn] public global::System.DateTime? {name} {{ get; init; }}",
                _ => $"    [ColumnName({Literal(rule.Input)})] public string {name} {{ get; init; }} = \"\";",
            });
            properties.AddRange(ModelColumn.Of(rule).Where(column => column.Part is not null).Select(column =>
                $"    [ColumnName({Literal(column.Name)})] public {(column.Kind == ColumnKind.Number ? "float" : "string")} " +
                $"{Identifier(name + column.Part, taken)} => CellCleaner.{column.Part}({name});"));
        }

        _rules = rules;
        _columns = [.. rules.Columns.Select((rule, index) => (index, rule, names[index]))];
        _hasReasons = Explainer.Obstacle(rules) is null;
        Properties = string.Join('\n', properties);
    }

    public string Properties { get; }

    public string Fields =>
        "\n    private readonly CellCleaner[] _cleaners;" + (_hasReasons ? "\n    private readonly ModelInput _typical;" : "");

    public string Setup => "\n        _cleaners = Array.ConvertAll(_rules.Columns, rule => new CellCleaner(rule));"
        + (_hasReasons ? "\n        _typical = Clean(Read(name => _rules.Columns.First(rule => rule.Name == name).TypicalCell));" : "");

    public string Members => $$"""
            /// <summary>Reads a row of text, given a function from a column's name to its cell.</summary>
            public ModelInput Read(Func<string, string?> cell) => new()
            {
        {{Lines((index, rule, name) => $"        {name} = _cleaners[{index}].{Reader(rule)}(cell({Literal(rule.Name)})),")}}
            };

            public ModelOutput Predict(ModelInput input) => Score(Clean(input));
        {{(_hasReasons ? Explain : "")}}
            private ModelInput Clean(ModelInput input) => input with
            {
        {{Lines((index, rule, name) => IsText(rule) ? $"        {name} = _cleaners[{index}].Text(input.{name})," : null)}}
            };
        """;

    public string Types => $$"""

        /// <summary>What a column adds to {{Explained}}, against a typical row's value.</summary>
        public sealed record ModelReason(string Column, float Effect);

        internal sealed class ModelInputConverter : JsonConverter<ModelInput>
        {
            private static readonly JsonColumn[] Columns =
            [
        {{Lines((_, rule, name) => $"        new({RuleCode(rule)}, {Literal(name)}),")}}
            ];

            private static readonly Func<string, int> Find = JsonColumn.Finder(Columns);

            public override ModelInput Read(ref Utf8JsonReader reader, Type type, JsonSerializerOptions options)
            {
                JsonElement[] values = JsonColumn.Values(ref reader, Columns, Find, options);
                return new ModelInput
                {
        {{Lines((index, rule, name) => $"            {name} = Columns[{index}].{Reader(rule)}(values[{index}]),")}}
                };
            }

            public override void Write(Utf8JsonWriter writer, ModelInput input, JsonSerializerOptions options)
            {
                writer.WriteStartObject();
        {{Lines((index, _, name) => $"        Columns[{index}].Write(writer, input.{name});")}}
                writer.WriteEndObject();
            }
        }

        """;

    private string Explained => _rules.Task switch
    {
        TaskKind.Binary => "the log-odds of the second class",
        TaskKind.Multiclass => "the log-odds of the predicted class",
        _ => "the prediction",
    };

    private string Level => _rules.Task switch
    {
        TaskKind.Binary => "_rules.LogOddsPerScore!.Value * scored.Score",
        TaskKind.Multiclass => "Reasons.LogOdds(scored.Score, Array.IndexOf(own.Score, own.Score.Max()))",
        _ => Amount(_rules),
    };

    private string Explain => $$"""

            /// <summary>The columns that set the row's prediction apart from a typical row's, strongest first.</summary>
            public IReadOnlyList<ModelReason> Explain(ModelInput input, int count = 3)
            {
                input = Clean(input);
                ModelInput[] others =
                [
        {{Lines((_, _, name) => $"            input with {{ {name} = _typical.{name} }},")}}
                ];
                Scored own = _engines.Predict(input);
                double Level(Scored scored) => {{Level}};
                return Reasons.Strongest(others.Select(other => Level(own) - Level(_engines.Predict(other))), count)
                    .Select(reason => new ModelReason(_rules.Columns[reason.Column].Name, reason.Effect)).ToArray();
            }

        """;

    private static bool IsText(ColumnRule rule) => rule.Kind is ColumnKind.Category or ColumnKind.Text;

    private static string Reader(ColumnRule rule) => IsText(rule) ? nameof(CellCleaner.Text) : $"{rule.Kind}";

    /// <summary>As much of a rule as reading a value needs. JSON is read where no model is at hand.</summary>
    private static string RuleCode(ColumnRule rule)
    {
        string?[] settings =
        [
            rule.Mark is DecimalMark.Comma ? "Mark = DecimalMark.Comma" : null,
            rule.Order is null ? null : $"Order = DateOrder.{rule.Order}",
            rule.ClockStart is null ? null : $"ClockStart = ClockStart.{rule.ClockStart}",
            rule.Unit is null ? null : $"Unit = {Literal(rule.Unit)}",
            rule.Length is null ? null : $"Length = {rule.Length}",
            rule.MissingWords is null ? null : $"MissingWords = [{string.Join(", ", rule.MissingWords.Select(Literal))}]",
            rule.Range is { Low: 0 or 1, High: 1 } ? "Range = new(0, 1, 1)" : null,
        ];
        string given = string.Join(", ", settings.OfType<string>());
        return $"new({Literal(rule.Name)}, \"\", ColumnKind.{rule.Kind}){(given.Length > 0 ? $" {{ {given} }}" : "")}";
    }

    private string Lines(Func<int, ColumnRule, string, string?> line) =>
        string.Join('\n', _columns.Select(column => line(column.Index, column.Rule, column.Name)).OfType<string>());
}
