using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>How an amount's prediction is judged: by the deviance of a Tweedie power, a quantile's pinball loss, or the square.</summary>
internal readonly record struct Yardstick(float? Power, float? Quantile)
{
    public bool IsSquared => Power is null && Quantile is null;

    public string Name => (Power, Quantile) switch
    {
        (1, _) => "Poisson deviance",
        (2, _) => "gamma deviance",
        (float power, _) => $"Tweedie deviance at {power}",
        (_, float level) => $"pinball loss at {level}",
        _ => "RMS error",
    };

    public static Yardstick Of(CleaningRules rules) => new(rules.Power, rules.Quantile);

    /// <summary>With an exposure, a deviance is that of the two rates, times the exposure.</summary>
    public double Loss(double label, Prediction prediction)
    {
        double miss = label - prediction.Value, exposure = prediction.Exposure;
        return Power is float power ? exposure * Deviance(label / exposure, Math.Max(prediction.Value / exposure, float.Epsilon), power)
            : Quantile is float level ? Math.Max(level * miss, (level - 1) * miss)
            : miss * miss;
    }

    // The unit deviance of Jørgensen's exponential dispersion models, with its limits at the powers 1 and 2.
    private static double Deviance(double y, double mean, double power) => 2 * Math.Max(0, power switch
    {
        1 => (y > 0 ? y * Math.Log(y / mean) : 0) - y + mean,
        2 => Math.Log(mean / y) + (y / mean) - 1,
        _ => (Math.Pow(y, 2 - power) / ((1 - power) * (2 - power))) - (y * Math.Pow(mean, 1 - power) / (1 - power))
            + (Math.Pow(mean, 2 - power) / (2 - power)),
    });
}
