using System.CommandLine;
using System.Globalization;
using Microsoft.ML.Snvrg.Cli.Fitting;

namespace Microsoft.ML.Snvrg.Cli.Commands;

/// <summary>The options that choose a threshold.</summary>
internal sealed class DecisionOptions
{
    private readonly Option<double?> _recall = new("--recall")
    {
        Description = "Save the threshold that finds this share of the positive class, such as 0.8.",
        HelpName = "share",
    };
    private readonly Option<double?> _precision = new("--precision")
    {
        Description = "Save the threshold at which this share of the flagged rows are right, such as 0.9.",
        HelpName = "share",
    };
    private readonly Option<string> _costs = new("--costs")
    {
        Description = "Save the cheapest threshold, given the costs of a false positive and of a false negative, such as 1,20.",
        HelpName = "fp,fn",
    };

    public Option[] Options => [_recall, _precision, _costs];

    public Aim? Read(ParseResult parsed)
    {
        double? Share(Option<double?> option) => parsed.GetValue(option) is null or (> 0 and <= 1)
            ? parsed.GetValue(option)
            : throw new ArgumentException($"{option.Name} takes a share above 0 and up to 1, such as 0.8.");
        return (Share(_recall), Share(_precision), parsed.GetValue(_costs)) switch
        {
            (null, null, null) => null,
            (double recall, null, null) => new RecallAim(recall),
            (null, double precision, null) => new PrecisionAim(precision),
            (null, null, string costs) => Array.ConvertAll(costs.Split(','), Cost) is [> 0 and double wrong, > 0 and double missed]
                ? new CostAim(wrong, missed)
                : throw new ArgumentException(
                    "--costs takes those of a false positive and of a false negative, both above 0, such as 1,20."),
            _ => throw new ArgumentException("--recall, --precision and --costs each choose the threshold, so pass only one."),
        };
    }

    private static double Cost(string text) =>
        double.TryParse(text, CultureInfo.InvariantCulture, out double cost) && float.IsFinite((float)cost) ? cost : 0;
}
