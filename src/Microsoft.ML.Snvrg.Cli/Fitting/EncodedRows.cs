using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>An encoder that was fitted to some training rows, and those rows through it.</summary>
internal sealed class EncodedRows
{
    private readonly MLContext _ml;
    private readonly Problem _problem;

    public EncodedRows(MLContext ml, Problem problem, int[] train)
    {
        _ml = ml;
        _problem = problem;
        Transformer = Encoder.For(ml, problem.Rules).Fit(problem.View(train));
        Train = Encode(train);
    }

    public ITransformer Transformer { get; }

    public IDataView Train { get; }

    public IDataView Encode(int[] rows)
    {
        IDataView encoded = Transformer.Transform(_problem.View(rows));
        return _problem.Rules.Source == SourceKind.Pictures ? encoded : _ml.Data.Cache(encoded);
    }
}
