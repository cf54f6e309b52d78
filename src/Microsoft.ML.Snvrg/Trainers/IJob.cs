using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Trainers;

/// <summary>A trainer's own part of one <c>Fit</c>. Making one refuses what the model cannot take, before any row is read.</summary>
internal interface IJob<TModel>
{
    /// <summary>What decides the result besides the options and the data, for ranks and checkpoints to compare.</summary>
    IEnumerable<(string Name, string Value)> Facts { get; }

    /// <summary>Whether a feature of NaN is an input, and no reason to skip its row.</summary>
    bool TakesMissingValues => false;

    /// <summary>Trains, and fills in those parts of the report that only the solver knows.</summary>
    (TModel Model, TrainingReport Report) Solve(TrainingRun run);
}
