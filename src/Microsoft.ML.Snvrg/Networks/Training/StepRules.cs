namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>Each <see cref="StepRule"/> as the numbers of a <see cref="NetworkStep"/>.</summary>
internal static class StepRules
{
    /// <summary>The usual decay of Adam's second moment (β₂).</summary>
    public const float UsualSecondDecay = 0.999f;

    private const float FirstDecay = 0.9f;
    private const double Epsilon = 1e-8;

    /// <summary>The step that follows <paramref name="stepsTaken"/> others.</summary>
    public static NetworkStep Next(this StepRule rule, double rate, double weightDecay, long stepsTaken, float secondDecay = UsualSecondDecay)
    {
        if (rule is StepRule.Sgd or StepRule.Momentum)
            return new((float)rate, Shrink: 1, (float)weightDecay, rule == StepRule.Momentum ? FirstDecay : 0, FirstGain: 1, Adaptive: false, 0, 0);

        double first = 1 - Math.Pow(FirstDecay, stepsTaken + 1), second = Math.Sqrt(1 - Math.Pow(secondDecay, stepsTaken + 1));
        var (shrink, l2) = rule == StepRule.AdamW ? (1 - (rate * weightDecay), 0) : (1.0, weightDecay);
        return new((float)(rate * second / first), (float)shrink, (float)l2, FirstDecay, 1 - FirstDecay, Adaptive: true, secondDecay, (float)(Epsilon * second));
    }
}
