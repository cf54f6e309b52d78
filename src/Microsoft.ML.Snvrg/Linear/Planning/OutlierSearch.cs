using Microsoft.ML.Snvrg.Linear.Automatic;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>
/// Decides whether a regression should set rows aside. It does so only if their residuals stand apart from all the others, across
/// a gap. A long tail, counts and zero-inflated labels have no such gap, and keep the squared loss and its mean. Every method is collective.
/// </summary>
internal sealed class OutlierSearch(LinearProblem problem, FitSteps steps)
{
    // Chosen by hand: outliers blur the gap in a least-squares fit, so this little evidence there is worth a robust fit.
    private const double EvidenceForRobustFit = 1;

    // Chosen by hand: rows with far feature values are given up only if that removes this share of the others' squared error.
    private const double MinGainFromFarRows = 0.2;

    private readonly WildLabels _wild = new(problem);

    /// <summary>A rough fit under the trimmed loss, or null if the squared one is to be kept.</summary>
    public FitResult? Run(FitResult squared)
    {
        var held = squared.HeldWeights(problem);
        if (held.Sum(step => step.Gain) >= MinGainFromFarRows && Trim(FarValues.Release(held, squared.X), scoresAreSound: false) is { } withoutFarRows)
        {
            problem.Run.Warn(FitReport.FarRowsIgnored(problem, held));
            return withoutFarRows;
        }

        // A wild enough label leaves least squares further from the other rows than a constant is, and can hide itself there.
        float[][] starts = [squared.X, problem.NullModel()];
        return starts.Any(HintsAtGap) ? FromHuber(starts.MinBy(x => problem.Analysis.NoiseResiduals(x).Distances(centre: 0).Median())!) : null;
    }

    /// <summary>The same from a starting model that already shows a gap, which a least-squares fit would only spoil.</summary>
    public FitResult? RunFrom(float[] start) => _wild.Gap(start) is { IsClear: true } ? FromHuber(start) : null;

    private bool HintsAtGap(float[] x) => _wild.Gap(x) is { Evidence: >= EvidenceForRobustFit };

    private FitResult? FromHuber(float[] start) => Trim(steps.Settle(LossFamily.Huber, start, steps.Automatic.First(LossFamily.Huber, start)).X, scoresAreSound: true);

    private FitResult? Trim(float[] robust, bool scoresAreSound)
    {
        if (_wild.Cutoff(robust, scoresAreSound) is not { } cutoff)
            return null;
        var family = LossFamily.Trimmed(cutoff, problem.Coordinates.Label);
        return steps.Settle(family, robust, steps.Automatic.First(family, robust));
    }
}
