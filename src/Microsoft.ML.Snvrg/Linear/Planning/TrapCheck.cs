using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>
/// Finds whether a bounded loss fell into its trap, of giving up on a class because that costs so little. The signs are that,
/// beside a reference model, it errs clearly more, has lost most of some class, or has lost much of its lead over chance in ranking.
/// </summary>
internal sealed class TrapCheck(LinearProblem problem, float[] reference)
{
    // Chosen by hand: "clearly more" is this many standard errors, and at least this much.
    private const double StandardErrors = 2;
    private const double MinErrorRise = 0.001;

    // Chosen by hand: the share of a class's right rows, and of the lead in AUC, that must be kept.
    private const double MinShareKept = 0.5;

    // Derived: of fewer rows than this, even losing all is within two standard errors of chance.
    private const double MinRowsLost = 4;

    private readonly ClassifierSummary _reference = problem.Analysis.Summarize(reference);

    /// <summary>Whether a fit from the user's starting model is trapped. That model may itself be a constant.</summary>
    public static bool FailedWarmStart(LinearProblem problem, float[] x, float[] start) =>
        !problem.Analysis.Summarize(x).PredictsSeveralClasses || new TrapCheck(problem, start).IsTrapped(x);

    public bool IsTrapped(float[] x)
    {
        var summary = problem.Analysis.Summarize(x);
        double rows = problem.Data.EffectiveRows;
        double standardError = Math.Sqrt(Math.Max(_reference.Error, 1 / rows) / rows);
        bool errsMore = summary.Error > _reference.Error + MinErrorRise + (StandardErrors * standardError);
        bool lostClass = summary.Right.Zip(_reference.Right).Any(right => right.First < MinShareKept * right.Second && (right.Second - right.First) * rows >= MinRowsLost);
        bool ranksWorse = summary.Scores is not null && summary.Scores.AreaUnderCurve() - 0.5 < MinShareKept * (_reference.Scores!.AreaUnderCurve() - 0.5);
        return errsMore || lostClass || ranksWorse;
    }
}
