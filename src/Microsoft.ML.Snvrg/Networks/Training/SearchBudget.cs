using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>How a run's passes are shared out among trainings of one length.</summary>
/// <param name="Passes">That length.</param>
/// <param name="Trials">The trainings that a candidate is judged by, each without one fold.</param>
/// <param name="Whole">Those and the ones that finish the chosen candidate. With one, there is no search.</param>
internal sealed record SearchBudget(int Passes, int Trials = 1, int Whole = 1)
{
    // Chosen by hand: so many multiplications in forward passes take some seconds.
    private const double MaxWork = 1.5e11;

    // Chosen by hand: from so many units on, fewer folds are enough.
    private const double ManyUnits = 1000;

    // Chosen by hand: a fold needs no more rows than this.
    private const double MaxFoldRows = 4000;

    // Chosen by hand: rows that are never trained on are this many times the root of their number, which is enough to calibrate by.
    private const double HeldOutPerRoot = 3;

    /// <summary>The user's bound on all the passes.</summary>
    public int? Given { get; init; }

    /// <summary>The passes that are quick enough to spend on the chance that they help.</summary>
    public double Quick { get; init; }

    /// <summary>Each member leaves out one fold. An even number keeps two cores busy, and few rows are all left out once.</summary>
    public static SearchBudget OfTable(int passes, int? given, double workPerPass, double units)
    {
        var (trials, members) = units < ManyUnits ? (3, RowUnits.Folds) : (2, RowUnits.Folds - 1);
        members = (int)Math.Clamp(Math.Min(MaxWork / workPerPass, given ?? int.MaxValue) / passes, 1, members);
        return new SearchBudget(passes, Math.Min(trials, members), members) { Given = given, Quick = MaxWork / workPerPass };
    }

    /// <summary>
    /// Half of a lone network's passes are a trial, and the other half go on from it on all the rows. A CNN seldom gains by another
    /// decay, and on many rows it loses more by that break than by a few rows that it never trains on.
    /// </summary>
    public static SearchBudget OfLone(int usual, int? given, long rows, Architecture layers)
    {
        int passes = given ?? usual, half = Math.Min((usual + 1) / 2, given / 2 ?? usual);
        double quick = layers.HasConvolutions ? 0 : MaxWork / rows / layers.Multiplications;
        return passes < Math.Max(2, usual) || (layers.HasConvolutions && rows > MaxFoldRows)
            ? new SearchBudget(passes) { Given = given }
            : new SearchBudget(half, Whole: 2) { Given = given, Quick = quick };
    }

    /// <summary>The passes that will be spent once another candidate is tried and finished.</summary>
    public double AfterAnother(double spent) => spent + ((double)Whole * Passes);

    /// <summary>The longest trainings that the user's bound has room for, if they are at least twice the usual.</summary>
    public int? LongerPasses(double spent) => (int?)((Given - spent) / Whole) is int longer && longer / 2 >= Passes ? longer : null;

    /// <summary>One unit in so many is held out.</summary>
    public int OneIn(double units) => (int)Math.Max(RowUnits.Folds, Whole > 1 ? units / MaxFoldRows : Math.Sqrt(units) / HeldOutPerRoot);
}
