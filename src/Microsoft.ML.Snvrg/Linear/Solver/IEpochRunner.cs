using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// Takes full gradients and runs epochs. A result depends on the arguments alone, so that a run can resume. Every method is collective.
/// </summary>
internal interface IEpochRunner : IDisposable
{
    /// <summary>The rows that a line search may use.</summary>
    RowSample Sample { get; }

    /// <summary>The relative change of the loss after which a new preconditioner is worth its cost.</summary>
    double StaleAfter { get; }

    LossGradient Evaluate(float[] x, Objective objective);

    /// <param name="objective">What is minimised.</param>
    /// <param name="x">Where the epoch starts.</param>
    /// <param name="preconditionerPoint">Where the preconditioner is built.</param>
    /// <param name="stepMultiplier">Multiplies an automatic step.</param>
    EpochPlan Plan(Objective objective, float[] x, float[] preconditionerPoint, double stepMultiplier);

    /// <summary>Follows the last plan until the next full gradient is due, and returns the last iterate.</summary>
    float[] Run(EpochPlan plan, EvaluatedPoint from, ulong seed);
}

/// <summary>An epoch that is about to be run.</summary>
/// <param name="Schedule">Its shape.</param>
/// <param name="Step">Its step size.</param>
/// <param name="Cost">The gradient evaluations that it and the full gradient after it spend, over all ranks.</param>
/// <param name="EffectiveWeights">As in <see cref="Preconditioner"/>.</param>
/// <param name="Full">The preconditioner, if it comes from the whole matrix.</param>
internal sealed record EpochPlan(Schedule Schedule, double Step, long Cost, double EffectiveWeights, Preconditioner? Full = null);
