namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>Each <see cref="StepRule"/> as the numbers of a <see cref="NetworkStep"/>.</summary>
internal static class StepRules
{
    // Cited: Adam's β₂, ε and β₁ (Kingma and Ba, 2015). β₁ is also the paper's momentum.
    public const float UsualSecondDecay = 0.999f;
    public const double UsualEpsilon = 1e-8;
    private const float FirstDecay = 0.9f;

    /// <summary>The step that follows <paramref name="stepsTaken"/> others.</summary>
    public static NetworkStep Next(
        this StepRule rule,
        double rate,
        double weightDecay,
        long stepsTaken,
        float secondDecay = UsualSecondDecay,
        double epsilon = UsualEpsilon) => rule switch
        {
            StepRule.Sgd => HeavyBall(rate, weightDecay, momentum: 0),
            StepRule.Momentum => HeavyBall(rate, weightDecay, momentum: FirstDecay),
            StepRule.Adam => Adam(rate, stepsTaken, secondDecay, epsilon) with { L2 = (float)weightDecay },
            StepRule.AdamW => Adam(rate, stepsTaken, secondDecay, epsilon) with { Shrink = (float)(1 - (rate * weightDecay)) },
            StepRule.Muon => StepRule.AdamW.Next(rate, weightDecay, stepsTaken, secondDecay, epsilon) with { MatrixRate = (float)rate },
            _ => throw new ArgumentOutOfRangeException(nameof(rule)),
        };

    private static NetworkStep HeavyBall(double rate, double weightDecay, float momentum) =>
        new((float)rate, Shrink: 1, L2: (float)weightDecay, momentum, FirstWeight: 1, Adaptive: false, SecondDecay: 0, Epsilon: 0);

    private static NetworkStep Adam(double rate, long stepsTaken, float secondDecay, double epsilon)
    {
        double firstCorrection = 1 - Math.Pow(FirstDecay, stepsTaken + 1);
        double secondCorrection = Math.Sqrt(1 - Math.Pow(secondDecay, stepsTaken + 1));
        return new(
            Rate: (float)(rate * secondCorrection / firstCorrection), Shrink: 1, L2: 0, FirstDecay, FirstWeight: 1 - FirstDecay,
            Adaptive: true, secondDecay, (float)(epsilon * secondCorrection));
    }
}
