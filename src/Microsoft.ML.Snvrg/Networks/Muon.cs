using System.Collections.Immutable;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks;

/// <summary>
/// What both engines' Muon steps share. For one layer's weights W, with momentum M and estimate G, all as tall matrices:
/// <code>
/// X ← β·M + (1 − β)·G,  divided by √‖XᵀX‖, which is at least its largest singular value
/// X ← X·(A·I + B·XᵀX + C·(XᵀX)²),  for each of some polynomials (Newton-Schulz), which brings its singular values near 1
/// W ← Shrink·W − MatrixRate · StepScale · X
/// </code>
/// </summary>
internal static class Muon
{
    /// <summary>
    /// Each is the minimax fit to 1 over what the last one left of [0.005, 1], widened by 1% for rounding (Amsel and others, 2025).
    /// The third is then scaled by 0.85, about where Jordan and others (2024) leave singular values, so that their steps carry over.
    /// With LeNet on Fashion-MNIST, these three train as well as four of their iterations.
    /// </summary>
    public static readonly ImmutableArray<Polynomial> Polynomials =
        [new(8.2186f, -23.7200f, 17.2185f), new(3.8833f, -2.8411f, 0.5331f), new(2.6918f, -1.9819f, 0.4057f)];

    /// <summary>
    /// Multiplies the random weights that a run starts from. The step does not depend on their size, and smaller ones are forgotten
    /// sooner. Tuned with LeNet on Fashion-MNIST, and checked on MNIST and CIFAR-10.
    /// </summary>
    public const double StartScale = 0.5;

    /// <summary>
    /// Added to the divisor, so that a layer with no gradient stays where it is. Derived: its square is still a normal float.
    /// </summary>
    public const float MinNorm = 1e-15f;

    /// <summary>
    /// Cited: with moves of this root mean square, AdamW's step sizes and weight decays carry over (Liu and others, 2025).
    /// </summary>
    private const double MoveSize = 0.2;

    /// <summary>
    /// A layer with fewer inputs than this has larger weights, and moves further in proportion. Tuned with LeNet on Fashion-MNIST.
    /// </summary>
    private const double SmallFanIn = 150;

    /// <summary>The convolutions and dense layers, but for the output layer.</summary>
    public static PlacedLayer[] Layers(Architecture architecture) =>
        [.. architecture.Layers[..^1].Where(placed => placed.Layer is ConvolutionLayer or DenseLayer)];

    /// <summary>The multiplications in one layer's step.</summary>
    public static double Cost(PlacedLayer layer)
    {
        double shorter = Math.Min(layer.FanIn, layer.BiasCount);
        return Polynomials.Length * shorter * ((2.0 * layer.WeightCount) + (shorter * shorter));
    }

    /// <summary>An orthogonal matrix's entries have a root mean square of 1 over the root of its longer side.</summary>
    public static float StepScale(PlacedLayer layer) =>
        (float)(MoveSize * Math.Sqrt(Math.Max(1, SmallFanIn / layer.FanIn) * Math.Max(layer.FanIn, layer.BiasCount)));

    /// <summary>Takes a singular value σ to Aσ + Bσ³ + Cσ⁵.</summary>
    public readonly record struct Polynomial(float A, float B, float C);
}
