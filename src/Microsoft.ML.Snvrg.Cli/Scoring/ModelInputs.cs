using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;

namespace Microsoft.ML.Snvrg.Cli.Scoring;

/// <summary>What a model asks of a file, which is known before the model is trained.</summary>
/// <param name="Rules">How the file is read.</param>
/// <param name="Schema">The columns that the model reads.</param>
/// <param name="HasRules">False for a model that was saved without rules, whose label and binary classes have no names.</param>
/// <param name="Categories">The categories that the model knows in an input.</param>
internal sealed record ModelInputs(CleaningRules Rules, DataViewSchema Schema, bool HasRules, Func<string, string[]?> Categories)
{
    public int VectorWidth => Schema[0].Type is VectorDataViewType vector ? vector.Size : 0;

    public static ModelInputs Of(Problem problem) => new(
        problem.Rules,
        ArrayDataView.SchemaOf(problem.Inputs),
        HasRules: true,
        name => Array.Find(problem.Inputs, input => input.Name == name) is ArrayColumn<ReadOnlyMemory<char>> texts
            ? [.. texts.Values.Distinct().Select(text => text.ToString())]
            : null);
}
