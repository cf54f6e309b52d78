namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>Adjusts the automatic step, and the momentum between epochs, to how each epoch went.</summary>
/// <remarks>The constants were tuned by hand for the time to converge, which the linear benchmark measures.</remarks>
internal sealed class StepControl
{
    public const double MaxMultiplier = 2;

    /// <summary>A line search that keeps less than this share of an epoch's move counts against its step.</summary>
    public const double MinSearchLength = 0.15;

    // After an epoch that is kept, the multiplier grows towards a ceiling, which itself grows slowly.
    private const double Growth = 1.2;
    private const double CeilingGrowth = 1.03;

    // After one that is undone, the ceiling is put a little under the multiplier, and that is cut. Momentum, if there was any, takes most
    // of the blame.
    private const double CeilingCut = 0.8;
    private const double Cut = 0.5;
    private const double CutWithMomentum = 0.8;
    private const double CutAfterOverflow = 0.125;

    // An epoch is slow if it achieves more than this share of the decrease before it.
    private const double SlowShare = 0.3;

    // Cited: Nesterov's momentum is k / (k + 3) after k steps.
    private const float MomentumDelay = 3;
    private const float MaxMomentum = 0.9f;

    /// <summary>Multiplies the automatic step.</summary>
    public double StepMultiplier { get; set; } = 1;

    /// <summary>The most that <see cref="StepMultiplier"/> may be.</summary>
    public double Ceiling { get; set; } = MaxMultiplier;

    /// <summary>What the last epoch took off the objective.</summary>
    public double LastDecrease { get; set; }

    /// <summary>The recent slow epochs, which are the sign of a long, flat valley.</summary>
    public int SlowEpochs { get; set; }

    /// <summary>How far an epoch's last iterate is carried on. It builds up only while progress is slow.</summary>
    public float Momentum => Math.Min(MaxMomentum, SlowEpochs / (SlowEpochs + MomentumDelay));

    public void AfterKeptEpoch(double decrease)
    {
        // Only slow progress is a reason to try more than the step that the preconditioner suggests.
        double limit = SlowEpochs > 0 ? MaxMultiplier : Math.Max(1, StepMultiplier);
        Ceiling = Math.Min(MaxMultiplier, CeilingGrowth * Ceiling);
        StepMultiplier = Math.Min(Growth * StepMultiplier, Math.Min(Ceiling, limit));

        bool slow = LastDecrease > 0 && decrease > SlowShare * LastDecrease;
        SlowEpochs = slow ? SlowEpochs + 1 : Math.Max(0, SlowEpochs - 1);
        LastDecrease = decrease;
    }

    /// <summary>A line search that keeps little of an epoch's move shows that its steps were too long, as undoing it would.</summary>
    public void AfterLineSearch(double length)
    {
        if (length >= MinSearchLength)
            return;
        Ceiling = CeilingCut * StepMultiplier;
        StepMultiplier *= Cut;
    }

    public void AfterUndoneEpoch(bool overflowed)
    {
        Ceiling = CeilingCut * StepMultiplier;
        StepMultiplier *= overflowed ? CutAfterOverflow : SlowEpochs > 0 ? CutWithMomentum : Cut;
        SlowEpochs = 0;
        LastDecrease = 0;
    }
}
