using Microsoft.ML.Data;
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
        Train = Encode(problem.View(train, [.. problem.GroupsForTrainer(train), .. problem.WeightsForTrainer(train)]));
    }

    public ITransformer Transformer { get; }

    public IDataView Train { get; }

    /// <summary>The number of features.</summary>
    public int Width => ((VectorDataViewType)Train.Schema[Problem.Features].Type).Size;

    /// <summary>The table's column that a feature was made of, and its place among that column's. Null marks a missing cell.</summary>
    public (ModelColumn Column, int? Place) SourceOf(int slot)
    {
        foreach (ModelColumn column in Encoder.Order(_problem.Rules))
        {
            int width = (Train.Schema[column.Name].Type as VectorDataViewType)?.Size ?? 1;
            if (slot < width)
                return (column, slot);
            slot -= width;
        }

        return (Encoder.WithGaps(_problem.Rules).SelectMany(column => Enumerable.Repeat(column, column.Rule.Length ?? 1)).ElementAt(slot),
            null);
    }

    public IDataView Encode(int[] rows) => Encode(_problem.View(rows));

    private IDataView Encode(IDataView rows)
    {
        IDataView encoded = Transformer.Transform(rows);
        return _problem.Rules.Source == SourceKind.Pictures ? encoded : _ml.Data.Cache(encoded);
    }
}
