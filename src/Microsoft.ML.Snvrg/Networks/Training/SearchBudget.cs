using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>How a run's work is shared between short trials, which hold rows out, and the last training.</summary>
/// <param name="Trials">The most trials. With none, the only training holds out a few rows itself.</param>
/// <param name="Passes">The user's bound on all the work.</param>
internal sealed record SearchBudget(int Trials, int? Passes)
{
    // Chosen by hand: bounds the cost of a search.
    private const int MaxTrials = 6;

    // Chosen by hand, above the best fixed decay of every table tried (10).
    private const double MaxWeightDecay = 14;

    // Chosen by hand: the multiplications in a training's forward passes, above which it takes some seconds and has no trials.
    private const double MaxWork = 3e10;

    // Chosen by hand: rows that are never trained on are this many times the root of their number, which is enough to calibrate by.
    private const double HeldOutPerRoot = 3;

    /// <summary>A search that is made only if the one training memorises its rows. A CNN has none, since its trials are slow.</summary>
    public SearchBudget? Reserve { get; private init; }

    /// <summary>The recipe at a step of the search for the weight decay, unless that lies beyond its end.</summary>
    public static Recipe? DecayAt(int step, Recipe first) =>
        first.WeightDecay * Math.Pow(Search.Ratio, step) is var decay && Math.Abs(step) < MaxTrials && (step < 0 || decay <= MaxWeightDecay)
            ? first with { WeightDecay = decay }
            : null;

    /// <summary>A trial has half the passes of the training that it stands for.</summary>
    public static int TrialPasses(int passes) => (int)((passes + 1L) / 2);

    /// <param name="usualPasses">The default recipe's.</param>
    /// <param name="givenPasses">The user's bound on all the work.</param>
    /// <param name="decayIsGiven">Whether there is nothing to search for, so that one trial serves for the calibration.</param>
    /// <param name="rows">The training rows on all ranks.</param>
    /// <param name="architecture">The network.</param>
    public static SearchBudget Plan(int usualPasses, int? givenPasses, bool decayIsGiven, long rows, Architecture architecture)
    {
        int trials = (double)rows * usualPasses * architecture.Multiplications > MaxWork ? 0 : decayIsGiven ? 1 : MaxTrials;
        bool hasReserve = trials == 0 && givenPasses is null && !decayIsGiven && !architecture.HasConvolutions;
        return new SearchBudget(Math.Clamp((givenPasses - usualPasses) / TrialPasses(usualPasses) ?? trials, 0, trials), givenPasses)
        {
            Reserve = hasReserve ? new SearchBudget(MaxTrials, Passes: null) : null,
        };
    }

    /// <summary>
    /// The longest training that, with a trial of its own, fits what so many trials have left. Null unless it is twice the usual.
    /// </summary>
    public int? LongerTraining(int usualPasses, int trialsMade) =>
        (Passes - (trialsMade * TrialPasses(usualPasses))) / 3 * 2 is int longer && longer >= 2 * usualPasses ? longer : null;

    /// <summary>Whether there is room for a trial under another loss, once so many passes are spent.</summary>
    public bool HasRoomAfter(double passesSpent, int usualPasses) =>
        Passes is null || (Trials > 0 && passesSpent + TrialPasses(usualPasses) + usualPasses <= Passes);

    /// <summary>One unit in so many is held out.</summary>
    public int OneIn(double units) => Trials > 0 ? RowUnits.Folds : (int)Math.Max(RowUnits.Folds, Math.Sqrt(units) / HeldOutPerRoot);
}
