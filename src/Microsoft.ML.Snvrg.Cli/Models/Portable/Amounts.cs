namespace Microsoft.ML.Snvrg.Cli.Models;

/// <summary>Makes a regression's prediction and bounds of its scores.</summary>
internal static class Amounts
{
    /// <summary>The model's columns of the two quantiles that an interval is made of.</summary>
    public const string LowerScore = "LowerScore", UpperScore = "UpperScore";

    /// <summary>A rate times an exposure. An exponential overflows for a row far from those of training, and is held finite.</summary>
    public static float Expected(float rate, float exposure) => exposure is >= 0 and <= float.MaxValue
        ? Math.Min(Math.Min(rate, float.MaxValue) * exposure, float.MaxValue)
        : throw new ArgumentOutOfRangeException(nameof(exposure), exposure, "The exposure must be given, and be at least 0.");

    /// <summary>The bounds never cross: two quantiles that do are swapped, and a margin below 0 closes them at most.</summary>
    public static (float Lower, float Upper) Bounds(float first, float second, IntervalRule rule)
    {
        double middle = ((double)first + second) / 2, reach = Math.Max(0, (Math.Abs((double)first - second) / 2) + rule.Margin);
        float Held(double bound) => (float)Math.Clamp(bound, rule.Floor ?? float.MinValue, float.MaxValue);
        return (Held(middle - reach), Held(middle + reach));
    }

    /// <summary>The bounds of a total over an exposure.</summary>
    public static (float Lower, float Upper) Bounds(float rate, float exposure, float power, IntervalRule rule)
    {
        double total = Expected(rate, exposure), spread = Spread(rate, exposure, power);
        float Held(float spreads) => (float)Math.Clamp(total + (spreads * spread), 0, float.MaxValue);
        return (Held(-rule.Below!.Value), Held(rule.Above!.Value));
    }

    /// <summary>The standard deviation of a Tweedie total, up to a factor that all rows share.</summary>
    public static double Spread(float rate, float exposure, float power) =>
        Math.Sqrt(exposure) * Math.Pow(Math.Min(rate, float.MaxValue), power / 2);
}
