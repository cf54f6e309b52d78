namespace Microsoft.ML.Snvrg.Torch.Modules;

/// <summary>The sizes that a user's module is held to.</summary>
internal static class ModuleLimits
{
    /// <summary>Trainable parameters: 1 GiB of floats, which is <see cref="StateBytes"/>.</summary>
    public const int Parameters = 1 << 28;

    /// <summary>
    /// The bytes of all parameters and buffers of a module that is to be saved: the largest power of two that an array holds.
    /// </summary>
    public const int StateBytes = 1 << 30;

    /// <summary>The rows that a module gets in one call. A larger batch is split. Chosen by hand.</summary>
    public const int PieceRows = 1024;
}
