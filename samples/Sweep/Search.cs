using Microsoft.ML;
using Microsoft.ML.Snvrg;
using static Microsoft.ML.DataOperationsCatalog;

namespace Samples.Sweep;

/// <summary>Options, and their error on each of the folds that they were tried on.</summary>
internal sealed record Trial(int Number, SnvrgBinaryTrainer.Options Options, List<double> Errors);

/// <summary>Cross-validates one set of options after another, and gives up on those that fall behind.</summary>
internal sealed class Search(MLContext ml, IDataView data, int foldCount)
{
    private const int FewestRivals = 3;

    private readonly IReadOnlyList<TrainTestData> _folds = ml.Data.CrossValidationSplit(ml.Data.Cache(data), foldCount);
    private readonly List<Trial> _trials = [];

    /// <summary>The trials that went through every fold, best first. The first few always do.</summary>
    public IReadOnlyList<Trial> Leaderboard =>
        [.. _trials.Where(trial => trial.Errors.Count == foldCount).OrderBy(trial => trial.Errors.Average())];

    public void Try(SnvrgBinaryTrainer.Options options)
    {
        List<double> errors = [];
        foreach (TrainTestData fold in _folds)
        {
            var model = ml.BinaryClassification.Trainers.Snvrg(options).Fit(fold.TrainSet);
            errors.Add(1 - ml.BinaryClassification.Evaluate(model.Transform(fold.TestSet)).Accuracy);
            if (IsBehind(errors))
                break;
        }

        _trials.Add(new Trial(_trials.Count + 1, options, errors));
    }

    // The median stopping rule. Folds differ in difficulty, so a trial is held against the others on the same folds.
    private bool IsBehind(List<double> errors)
    {
        double[] rivals =
            [.. _trials.Where(trial => trial.Errors.Count >= errors.Count).Select(trial => trial.Errors.Take(errors.Count).Average())];
        return rivals.Length >= FewestRivals && rivals.Count(rival => rival < errors.Average()) > rivals.Length / 2;
    }
}
