namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>How large a network may be. Each limit is checked before anything of that size is allocated.</summary>
internal static class NetworkLimits
{
    /// <summary>Layers of all kinds, not counting the output layer.</summary>
    public const int Layers = 256;

    /// <summary>Weights and biases.</summary>
    public const int Parameters = 1 << 26;

    /// <summary>Values of one example that enter or leave one layer, padding included. This also bounds the classes.</summary>
    public const int LayerValues = 1 << 24;

    /// <summary>Values of one example over all layers, and in the working copy of one convolution.</summary>
    public const int ExampleValues = 1 << 26;

    /// <summary>The side of a kernel or of a pooling window, and a stride.</summary>
    public const int Window = 1 << 10;

    public static void Require(string name, int value, int min, int max)
    {
        if (value < min || value > max)
            throw new ArgumentOutOfRangeException(
                name, FormattableString.Invariant($"{name} is {value}, but must be from {min} to {max}."));
    }

    /// <summary>Each side must be from <paramref name="min"/> to the same side of <paramref name="max"/>.</summary>
    public static void Require(string name, Sides value, int min, Sides max)
    {
        if (value.IsSquare && max.IsSquare)
            Require(name, value.Height, min, max.Height);
        else if (value.Height < min || value.Width < min || value.Height > max.Height || value.Width > max.Width)
            throw new ArgumentOutOfRangeException(name, $"{name} is {value}, but must be from {Sides.Square(min)} to {max}.");
    }

    public static ArgumentException Refuse(string reason) => new(reason);
}
