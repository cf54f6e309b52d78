using System.CommandLine;
using Microsoft.ML.Snvrg.Cli.Fitting;

namespace Microsoft.ML.Snvrg.Cli.Commands;

/// <summary>What is asked of a regression beyond a mean.</summary>
/// <param name="Flag">The option that asked for it, or null if nothing was.</param>
/// <param name="Power">The Tweedie power of the loss.</param>
/// <param name="Quantile">The level of the quantile loss.</param>
/// <param name="Exposure">The column that the label is a total over.</param>
/// <param name="Interval">The share of labels that bounds are to hold.</param>
internal sealed record AmountRequest(string? Flag, float? Power, float? Quantile, string? Exposure, double? Interval);

/// <summary>The options for counts, amounts, quantiles and intervals.</summary>
internal sealed class AmountOptions
{
    // Halfway between a count and an amount, as in ML.NET's FastTreeTweedie.
    private const float DefaultPower = 1.5f;
    private const float Median = 0.5f;

    private readonly Option<float?> _power = new("--power")
    {
        Description = $"The power of --loss tweedie, from 1 (poisson) to 2 (gamma). By default {DefaultPower}.",
        HelpName = "number",
    };
    private readonly Option<float?> _quantile = new("--quantile")
    {
        Description = "Predict the amount below which this share of the labels lie, such as 0.9.",
        HelpName = "share",
    };
    private readonly Option<string> _exposure = new("--exposure")
    {
        Description = "The label is a total over this column, such as the years that a policy ran.",
        HelpName = "column",
    };
    private readonly Option<double?> _interval = new("--interval")
    {
        Description = "Also predict bounds that hold this share of the labels, such as 0.9.",
        HelpName = "share",
    };

    public Option[] Options => [_power, _quantile, _exposure, _interval];

    /// <summary>Each option implies its loss, if none is named.</summary>
    public AmountRequest Read(ParseResult parsed, string? loss)
    {
        (float? power, float? quantile) = (parsed.GetValue(_power), parsed.GetValue(_quantile));
        (string? exposure, double? interval) = (parsed.GetValue(_exposure), parsed.GetValue(_interval));
        TrainCommand.Require(power is null or (>= 1 and <= 2), "--power takes a number from 1 to 2, such as 1.5.");
        TrainCommand.Require(quantile is null or (> 0 and < 1), "--quantile takes a share between 0 and 1, such as 0.9.");
        TrainCommand.Require(interval is null or (> 0 and < 1), "--interval takes a share between 0 and 1, such as 0.9.");

        string? flag = Array.Find(Options, option => parsed.GetResult(option) is not null)?.Name;
        string? name = loss?.ToLowerInvariant() is string named and not "auto" ? named
            : power is not null ? "tweedie"
            : quantile is not null ? "quantile"
            : exposure is not null ? "poisson"
            : null;
        bool hasPower = Recipe.PowerLosses.TryGetValue(name ?? "", out float? fixedPower), isQuantile = name == "quantile";
        TrainCommand.Require(power is null || (hasPower && (fixedPower ?? power) == power), "--power needs --loss tweedie.");
        TrainCommand.Require(quantile is null || isQuantile, "--quantile needs --loss quantile, and goes with no --power.");
        TrainCommand.Require(exposure is null || hasPower, "--exposure needs --loss poisson, tweedie or gamma.");
        return new AmountRequest(
            flag ?? (hasPower || isQuantile ? $"--loss {name}" : null),
            hasPower ? fixedPower ?? power ?? DefaultPower : null,
            isQuantile ? quantile ?? Median : null,
            exposure,
            interval);
    }
}
