using System.Runtime.CompilerServices;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg;

/// <summary>Refuses an option by name, with its range. A null value always passes: it leaves the choice to the trainer.</summary>
internal static class OptionRange
{
    public static void Positive(double? value, [CallerArgumentExpression(nameof(value))] string name = "") =>
        Require(value is null or (> 0 and < double.PositiveInfinity), value, "greater than 0 and finite", name);

    public static void AtLeast(double? value, double min, [CallerArgumentExpression(nameof(value))] string name = "") =>
        Require(value is null || (value >= min && double.IsFinite(value.Value)), value, Invariant($"at least {min} and finite"), name);

    public static void Between(double? value, double min, double max, [CallerArgumentExpression(nameof(value))] string name = "") =>
        Require(value is null || (value >= min && value <= max), value, Invariant($"from {min} to {max}"), name);

    public static void Defined<T>(T value, [CallerArgumentExpression(nameof(value))] string name = "")
        where T : struct, Enum => Require(Enum.IsDefined(value), value, $"one of {string.Join(", ", Enum.GetNames<T>())}", name);

    public static void NotBlank(string? value, bool required, [CallerArgumentExpression(nameof(value))] string name = "") =>
        Require(
            value is null ? !required : !string.IsNullOrWhiteSpace(value),
            $"'{value}'",
            required ? "a name that is not blank" : "null or not blank",
            name);

    /// <summary>A level that was given under another loss would be ignored.</summary>
    public static void Quantile(float level, bool isUsed)
    {
        Require(level is > 0 and < 1, level, "above 0 and below 1", nameof(Quantile));
        Require(isUsed || level == 0.5f, level, "left at 0.5 unless Loss is Quantile", nameof(Quantile));
    }

    public static void Require(bool holds, object? value, string range, string name)
    {
        if (!holds)
            throw new ArgumentOutOfRangeException(
                name, Invariant($"The option {name} is {(value is double number ? (float)number : value)}, but must be {range}."));
    }
}
