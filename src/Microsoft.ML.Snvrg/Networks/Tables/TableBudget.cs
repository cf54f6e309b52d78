using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Networks.Tables;

/// <summary>How a table's work is shared between its members and the search.</summary>
/// <param name="Units">The pieces of evidence that the rows amount to.</param>
/// <param name="Trainings">The most trainings of one member.</param>
/// <param name="Passes">The user's bound on all the work.</param>
/// <param name="ChoosesDecay">Whether the weight decay was left open.</param>
internal sealed record TableBudget(double Units, int Trainings, int? Passes, bool ChoosesDecay)
{
    // Chosen by hand: the multiplications in all the members' forward passes, which take some tens of seconds.
    private const double MaxWork = 1.5e11;

    // Chosen by hand: from so many units on, fewer folds are enough.
    private const double ManyUnits = 1000;

    // Chosen by hand: a fold needs no more rows than this.
    private const double MaxFoldRows = 4000;

    // Chosen by hand: the progress is half way after so many candidates.
    private const double UsualCandidates = 3;

    /// <summary>An even number keeps two cores busy. Few rows are all left out once.</summary>
    public int Members => Math.Min(Trainings, Units < ManyUnits ? RowUnits.Folds : RowUnits.Folds - 1);

    /// <summary>The members that each candidate is judged by.</summary>
    public int SearchFolds => Math.Min(Members, Units < ManyUnits ? 3 : 2);

    public int OneIn => (int)Math.Max(RowUnits.Folds, Units / MaxFoldRows);

    /// <summary>Plans the work.</summary>
    /// <param name="units">The pieces of evidence.</param>
    /// <param name="memberPasses">Of one member.</param>
    /// <param name="givenPasses">The user's bound on all the work.</param>
    /// <param name="choosesDecay">Whether the weight decay was left open.</param>
    /// <param name="workPerPass">The multiplications in a member's forward pass through the rows.</param>
    public static TableBudget Plan(double units, int memberPasses, int? givenPasses, bool choosesDecay, double workPerPass)
    {
        double trainings = Math.Min(MaxWork / workPerPass, givenPasses ?? int.MaxValue) / memberPasses;
        return new TableBudget(units, (int)Math.Max(1, trainings), givenPasses, choosesDecay);
    }

    /// <summary>Whether another candidate, and then the members that it lacks, may follow so many trainings.</summary>
    public bool HasRoom(int made) => made + Members <= Trainings;

    /// <summary>The most passes that each member may still have, if that is at least twice the usual.</summary>
    public int? LongerTraining(int made, int usualPasses) =>
        (Passes - (made * usualPasses)) / (3 * Members) is int longer && longer >= 2 * usualPasses ? longer : null;

    public double Done(int made) => made / (made + (UsualCandidates * SearchFolds));
}
