namespace Microsoft.ML.Snvrg.Optimization;

/// <summary>
/// Algorithm 1 of Zhou, Xu and Gu (2018): the one loop behind every model and engine.
/// </summary>
/// <remarks>
/// The paper keeps the differences g^l = v^l − v^(l−1) and refreshes every level from r on. Those above r compare
/// a point with itself and are zero, so this keeps the running sums v^l and refreshes level r alone. Nor does it
/// copy x and v into the levels above r: <c>holder[l]</c> names the level whose vectors stand for level l.
/// </remarks>
internal sealed class Epoch<TVector>(IGradientOracle<TVector> sum)
    where TVector : class
{
    private readonly BatchSampler _sampler = new();
    private readonly List<TVector> _references = [];
    private readonly List<TVector> _estimates = [];

    /// <summary>Shrinks each correction (α); 1 is the paper's method.</summary>
    public float Damping { get; set; } = 1;

    /// <summary>Runs one epoch, leaves its last iterate in <paramref name="x"/>, and returns the gradient evaluations spent.</summary>
    /// <param name="x">The first iterate.</param>
    /// <param name="schedule">The loop lengths and batch sizes.</param>
    /// <param name="rule">Makes each step, and so sees every iterate but the last.</param>
    /// <param name="seed">Decides every batch of the epoch.</param>
    /// <param name="baseGradient">The base batch's gradient at <paramref name="x"/>, if the caller has it and has counted it.</param>
    public long Run(TVector x, Schedule schedule, IStepRule<TVector> rule, ulong seed, TVector? baseGradient = null)
    {
        int levels = schedule.Levels;
        Reserve(levels);
        _sampler.Seed(seed);
        if (sum.WantsBatchesAhead)
            sum.Announce(_sampler.DrawAhead(sum.Count, schedule, withBaseBatch: baseGradient is null));
        Span<int> holder = stackalloc int[levels + 1];
        long evaluations = 0;

        for (long t = 0; t < schedule.StepsPerEpoch; t++)
        {
            int r = schedule.LevelAt(t);
            if (r > 0)
            {
                var batch = _sampler.Draw(sum.Count, schedule.BatchSize(r), r);
                int below = holder[r - 1];
                sum.Correct(batch, x, _references[below], _estimates[below], Damping, _estimates[r]);
                evaluations += 2L * batch.Count;
            }
            else if (baseGradient is null)
            {
                var batch = _sampler.Draw(sum.Count, schedule.BaseBatchSize, 0);
                sum.Gradient(batch, x, _estimates[0]);
                evaluations += batch.Count;
            }
            else
            {
                sum.Copy(baseGradient, _estimates[0]);
            }

            holder[r..].Fill(r);
            if (r < levels)
                sum.Copy(x, _references[r]);
            rule.Step(x, _estimates[r]);
        }

        return evaluations;
    }

    private void Reserve(int levels)
    {
        // Nothing is ever corrected against the innermost reference point, so it is not kept.
        while (_references.Count < levels)
            _references.Add(sum.NewVector());
        while (_estimates.Count <= levels)
            _estimates.Add(sum.NewVector());
    }
}

/// <summary>Turns a gradient estimate into a move. The paper's rule is x ← x − η·v.</summary>
internal interface IStepRule<in TVector>
{
    /// <summary>Moves <paramref name="x"/> in place and leaves <paramref name="estimate"/> as it is.</summary>
    void Step(TVector x, TVector estimate);
}
