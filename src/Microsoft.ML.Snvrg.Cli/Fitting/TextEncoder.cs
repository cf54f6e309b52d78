using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Transforms;
using Microsoft.ML.Transforms.Text;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>
/// Replaces a text by the counts of its runs of three letters, its words and its pairs of words. These are the features of ML.NET's
/// FeaturizeText, which cannot be written as ONNX, made of parts that give the same results there.
/// </summary>
internal sealed class TextEncoder(MLContext ml, string name) : IEstimator<ITransformer>
{
    // No column of a user's starts with a space.
    private const string Letters = " Letters";
    private const string Words = " Words";
    private const string Singles = " Singles";
    private const string Pairs = " Pairs";

    // ML.NET needs a pair of words and a run of letters to exist, which a column of single words or of gaps may lack.
    private const string Filler = "_ _";

    private TextNormalizingEstimator Lower => ml.Transforms.Text.NormalizeText(name, keepDiacritics: true);

    // A saved model forgets that one transform counted both lengths, and would export only the longer.
    private EstimatorChain<LpNormNormalizingTransformer> CountWords => ml.Transforms.Text.TokenizeIntoWords(Words, name)
        .Append(ml.Transforms.Conversion.MapValueToKey(Words))
        .Append(ml.Transforms.Text.ProduceNgrams(Singles, Words, ngramLength: 1, useAllLengths: false))
        .Append(ml.Transforms.Text.ProduceNgrams(Pairs, Words, ngramLength: 2, useAllLengths: false))
        .Append(ml.Transforms.Concatenate(Words, Singles, Pairs))
        .Append(ml.Transforms.NormalizeLpNorm(Words));

    private EstimatorChain<LpNormNormalizingTransformer> CountLetters => ml.Transforms.Text.TokenizeIntoCharactersAsKeys(Letters, name)
        .Append(ml.Transforms.Text.ProduceNgrams(Letters, ngramLength: 3, useAllLengths: false))
        .Append(ml.Transforms.NormalizeLpNorm(Letters));

    private ColumnConcatenatingEstimator Join => ml.Transforms.Concatenate(name, Letters, Words);

    /// <summary>The words of a slot with a name such as " Words. Pairs.free|entry", or null for a run of letters.</summary>
    public static string? WordsOf(string slotName) => slotName.Split('.', 3) switch
    {
        [Words, Pairs, string pair] => pair.Replace('|', ' '),
        [Words, Singles, string word] => word,
        _ => null,
    };

    public ITransformer Fit(IDataView input)
    {
        var lower = Lower.Fit(input);
        string[] texts = [.. lower.Transform(input).GetColumn<string>(name)];
        IDataView View(string[] cells, Predicate<string> suffices)
        {
            cells = Array.Exists(cells, suffices) ? cells : [.. cells, Filler];
            var column = new ArrayColumn<ReadOnlyMemory<char>>(name, TextDataViewType.Instance, [.. cells.Select(cell => cell.AsMemory())]);
            return new ArrayDataView([column], cells.Length);
        }

        // An emoji is two characters to ML.NET and one to ONNX Runtime, so the runs of letters are learnt from the texts that have none.
        var counts = lower.Append(CountWords.Fit(View(texts, text => text.Contains(' '))))
            .Append(CountLetters.Fit(View(Array.FindAll(texts, text => !text.Any(char.IsSurrogate)), text => text.Length > 0)));
        return counts.Append(Join.Fit(counts.Transform(input)));
    }

    public SchemaShape GetOutputSchema(SchemaShape inputSchema) =>
        Lower.Append(CountWords).Append(CountLetters).Append(Join).GetOutputSchema(inputSchema);
}
