using System.Reflection;
using Microsoft.ML.SearchSpace;
using Microsoft.ML.Snvrg;

namespace Samples.Sweep;

/// <summary>
/// Makes an AutoML sweep's first trial the default fit. A range cannot hold null, which lets the trainer choose the value itself,
/// so the value at which the range starts stands for null.
/// </summary>
internal static class SweepDefaults
{
    public static TOptions WithDefaultsAtStart<TOptions>(this TOptions options)
        where TOptions : SnvrgOptions
    {
        // AutoML maps each value to the unit interval and back, which changes its last digits.
        const float Rounding = 1e-4f;
        foreach (PropertyInfo option in options.GetType().GetProperties())
        {
            if (option.GetCustomAttribute<RangeAttribute>()?.Init is float start
                && option.GetValue(options) is float value
                && Math.Abs(value - start) <= Rounding * start)
            {
                option.SetValue(options, null);
            }
        }

        return options;
    }
}
