using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Selection;

/// <summary>The one way in which a strength is chosen, for lines and networks alike. It is a pure function of left-out losses.</summary>
internal static class Search
{
    /// <summary>The ratio between neighbouring strengths. Tuned on the broad tables.</summary>
    public const double Ratio = 3;

    /// <summary>Chosen by hand: a gain of this share of the loss is worth no further training.</summary>
    public const double Negligible = 0.002;

    // Tuned on the broad tables: the standard errors by which a model must win to be preferred to a simpler one.
    private const double Margin = 0.75;

    /// <summary>
    /// Walks from step 0 for as long as the models get better, and tries the other way if none was. It returns the simplest model that
    /// the left-out rows cannot tell from the best, though none beyond both that and step 0.
    /// </summary>
    /// <param name="first">The model at step 0.</param>
    /// <param name="firstDirection">1 or −1: the likelier way.</param>
    /// <param name="judge">A model's left-out losses. It is called once for each.</param>
    /// <param name="tryStep">
    /// The model at a step, where a higher one is simpler, given that of the step before. Null if it is pointless, or cannot be afforded.
    /// </param>
    public static T Walk<T>(T first, int firstDirection, Func<T, RowLosses> judge, Func<int, T, T?> tryStep)
        where T : class
    {
        var tried = new Dictionary<int, (T Model, RowLosses Losses)> { [0] = (first, judge(first)) };
        int best = 0;
        foreach (int direction in (int[])[firstDirection, -firstDirection])
        {
            for (int step = direction; tryStep(step, tried[step - direction].Model) is { } model; step += direction)
            {
                var losses = (tried[step] = (model, judge(model))).Item2;
                bool isBetter = losses.LeadOver(tried[best].Losses) > 0;
                bool goesOn = direction > 0 ? isBetter : Beats(losses, tried[best].Losses);
                best = isBetter ? step : best;
                if (!goesOn)
                    break;
            }

            if (Beats(tried[best].Losses, tried[0].Losses))
                break;
        }

        var candidates = tried.Where(one => one.Key <= Math.Max(0, best)).OrderByDescending(one => one.Key).Select(one => one.Value);
        return candidates.First(one => !Beats(tried[best].Losses, one.Losses)).Model;
    }

    /// <summary>Scores that would do better if they were a little larger come from a model that is too simple. Collective.</summary>
    public static int LikelierWay(ScoredLabels leftOut, Family family, float residualScale = 1) =>
        leftOut.Rescaled(slope: 1.02).Losses(family, residualScale).Mean < leftOut.Losses(family, residualScale).Mean ? -1 : 1;

    private static bool Beats(RowLosses ours, RowLosses theirs) =>
        ours.Mean < (1 - Negligible) * theirs.Mean && ours.LeadOver(theirs) > Margin;
}
