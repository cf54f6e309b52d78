using System.Globalization;
using System.Text.RegularExpressions;

namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>A <see cref="Network"/> as text, which is how options and saved models hold it.</summary>
internal static partial class NetworkDefinition
{
    public const string Table = "Table()";

    public const int MaxLength = 1 << 14;

    /// <summary>How much of an unreadable definition an error quotes.</summary>
    private const int QuotedLength = 40;

    public static string Format(Shape? input, IEnumerable<Layer> layers)
    {
        string start = input is { } image
            ? FormattableString.Invariant($"Input({image.Channels},{image.Height},{image.Width})")
            : "Input()";
        return string.Join(' ', layers.Select(layer => layer.Definition).Prepend(start));
    }

    /// <summary>Replays the calls in the text, so that it meets the same checks as code does.</summary>
    public static Network Parse(string definition)
    {
        ArgumentNullException.ThrowIfNull(definition);
        if (definition.Length > MaxLength)
            throw NetworkLimits.Refuse($"A network's definition may have at most {MaxLength} characters.");

        Network? network = null;
        int end = 0;
        for (var call = Call().Match(definition); call.Success; call = call.NextMatch())
        {
            string[] arguments = call.Groups[2].Value.Trim() is { Length: > 0 } list ? Separator().Split(list) : [];
            network = Apply(network, call.Groups[1].Value, arguments) ?? throw Unreadable(definition, end);
            end = call.Index + call.Length;
        }

        return network is not null && end == definition.Length ? network : throw Unreadable(definition, end);
    }

    private static Network? Apply(Network? network, string name, string[] arguments)
    {
        if (name == "Dropout")
            return arguments is [var text] && float.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out float rate)
                ? network?.Dropout(rate)
                : null;

        return (network, name, Array.ConvertAll(arguments, Numbers)) switch
        {
            (null, "Table", []) => Network.Table(),
            (null, "Input", []) => Network.Input(),
            (null, "Input", [[var channels], [var height], [var width]]) => Network.Input(channels, height, width),
            (not null, "Convolution", [[var filters], [var size], [var stride], [var padding]]) =>
                network.Convolution(filters, size, stride, padding),
            (not null, "Convolution", [[var filters], [var height, var width], [var down, var across], [var above, var beside]]) =>
                network.Convolution(filters, (height, width), (down, across), (above, beside)),
            (not null, "MaxPool", [[var size], [var stride]]) => network.MaxPool(size, stride),
            (not null, "MaxPool", [[var height, var width], [var down, var across]]) => network.MaxPool((height, width), (down, across)),
            (not null, "AveragePool", [[var size], [var stride]]) => network.AveragePool(size, stride),
            (not null, "AveragePool", [[var height, var width], [var down, var across]]) =>
                network.AveragePool((height, width), (down, across)),
            (not null, "Relu", []) => network.Relu(),
            (not null, "Tanh", []) => network.Tanh(),
            (not null, "Dense", [[var units]]) => network.Dense(units),
            (not null, "Gelu", []) => network.Gelu(),
            (not null, "GroupNorm", [[var groups]]) => network.GroupNorm(groups),
            (not null, "GlobalAveragePool", []) => network.GlobalAveragePool(),
            (not null, "Residual", [[var layers]]) => network.Residual(layers),
            _ => null,
        };
    }

    /// <summary>An argument's one integer, or the two of a pair. Null if it is neither.</summary>
    private static int[]? Numbers(string argument)
    {
        static int? Integer(string text) =>
            int.TryParse(text, NumberStyles.Integer, CultureInfo.InvariantCulture, out int number) ? number : null;

        if (argument.Trim() is not ['(', .. var pair, ')'])
            return Integer(argument) is int only ? [only] : null;
        return Array.ConvertAll(pair.Split(','), Integer) is [int first, int second] ? [first, second] : null;
    }

    private static ArgumentException Unreadable(string definition, int position) => NetworkLimits.Refuse(
        "The network's definition cannot be read at "
        + $"\"{definition.Substring(position, Math.Min(QuotedLength, definition.Length - position))}\". "
        + "It must be Table(), or else Input() or Input(channels,height,width), "
        + "then any of Convolution(filters,kernelSize,stride,padding), "
        + "MaxPool(size,stride), AveragePool(size,stride), GlobalAveragePool(), GroupNorm(groups), Relu(), Gelu(), Tanh(), "
        + "Residual(layers), Dense(units) and Dropout(rate), separated by spaces. "
        + "A rectangular window has a pair for each of its sizes, as in MaxPool((1,3),(1,2)).");

    [GeneratedRegex(@"\G\s*([A-Za-z]+)\(((?>[^()]+|\([^()]*\))*)\)\s*", RegexOptions.CultureInvariant)]
    private static partial Regex Call();

    /// <summary>A comma that is not inside a pair.</summary>
    [GeneratedRegex(@",(?![^(),]*\))", RegexOptions.CultureInvariant)]
    private static partial Regex Separator();
}
