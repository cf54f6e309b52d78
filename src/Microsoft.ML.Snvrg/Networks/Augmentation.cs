namespace Microsoft.ML.Snvrg;

/// <summary>
/// Random changes to a network's training images. Each use of a row draws them anew; validation and prediction see the image as it is.
/// </summary>
[Flags]
public enum Augmentation
{
    /// <summary>The images as they are.</summary>
    None = 0,

    /// <summary>Moves an image by up to a sixteenth of its height and width, rounded up. Its edge pixels fill the gap.</summary>
    Shifts = 1,

    /// <summary>Mirrors half of the images from left to right.</summary>
    Flips = 2,

    /// <summary>Both, which suits photographs.</summary>
    ShiftsAndFlips = Shifts | Flips,
}
