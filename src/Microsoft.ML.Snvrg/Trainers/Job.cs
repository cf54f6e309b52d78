using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Trainers;

/// <summary>A trainer's own part of one <c>Fit</c>.</summary>
/// <param name="Solve">Trains, and fills in those parts of the report that only the solver knows.</param>
/// <param name="Facts">What decides the result besides the options and the data, for ranks and checkpoints to compare.</param>
internal sealed record Job<TModel>(Func<TrainingRun, (TModel Model, TrainingReport Report)> Solve, params (string Name, string Value)[] Facts);
