using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Linear;

/// <summary>
/// A linear model's finite sum, f_i = weight_i · loss(scores_i, label_i), and its step. Vectors have the
/// <see cref="Layout"/>; with several outputs, the loss takes the log-softmax of the row's class. The regularizer is the
/// same in every term, so its corrections telescope exactly, and the step adds it instead.
/// </summary>
/// <remarks>
/// With v the estimate, η the step size, s = Regularizer.Slope(w) and an output's weights w and bias b, a step is
/// <code>
/// g  ← v_w + L2∘w − Mean·v_b + (smooth ? sign(w)∘s : 0)
/// w' ← w − η·P·g,  then unless smooth:  w' ← sign(w')∘max(0, |w'| − η·Diagonal∘s)
/// b' ← b − η·InverseBiasCurvature·v_b − Mean·(w' − w)
/// </code>
/// </remarks>
internal interface ILinearEngine<TVector> : IEngine<TVector>, IStepRule<TVector>
{
    float StepSize { get; set; }

    /// <summary>Sets the objective, before a subproblem.</summary>
    void SetObjective(LossFunction loss, Regularizer regularizer);

    /// <summary>Sets each output's preconditioner, between epochs. All have the same number of factors and the same sign.</summary>
    /// <remarks>
    /// A <paramref name="joint"/> factor W takes their place: x' ← x − η·Wᵀ·W·g over the whole vector, with no centring. The regularizer
    /// is then smooth.
    /// </remarks>
    void Precondition(OutputPreconditioner[] preconditioners, FactorRows? joint = null);

    /// <summary>
    /// Makes batches index <paramref name="pool"/>, which is in memory and valid until the next call. It is called before
    /// each epoch if the rows are spilled, and never otherwise: batches then index the rows themselves.
    /// </summary>
    void DrawFrom(RowStore pool);

    /// <summary>One pass over all rows: returns the mean of f_i, and writes its gradient. Both are zero if there are no rows.</summary>
    double Evaluate(TVector x, TVector gradient);
}
