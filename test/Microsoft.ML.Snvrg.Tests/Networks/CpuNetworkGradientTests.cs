using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Optimization;
using static Microsoft.ML.Snvrg.Tests.Networks.EngineRig;

namespace Microsoft.ML.Snvrg.Tests.Networks;

public class CpuNetworkGradientTests
{
    private const ulong Noise = 77;
    private static readonly int[] Widths = [4, 8, 16];

    public static TheoryData<int> Seeds => [.. Enumerable.Range(0, 90)];

    public static TheoryData<int> FewSeeds => [.. Enumerable.Range(100, 18)];

    [Theory]
    [MemberData(nameof(FewSeeds))]
    public void The_reference_agrees_with_finite_differences(int seed)
    {
        var problem = new RandomProblem(seed, rows: 4);
        var reference = new ReferenceNetwork(problem.Architecture, problem.Task);
        float[] point = problem.DrawPoint();
        var batch = SmoothRows(problem, point);
        double[] x = Widen(point), gradient = reference.Evaluate(x, problem, batch).Gradient;

        foreach (var layer in problem.Architecture.Layers.Where(layer => layer.FanIn > 0))
        {
            double[] direction = new double[x.Length];
            Widen(problem.Draw(layer.End - layer.WeightOffset, 1)).CopyTo(direction, layer.WeightOffset);
            double LossAt(double step) => reference.Evaluate([.. x.Zip(direction, (a, d) => a + (step * d))], problem, batch).Loss;
            Assert.Equal((LossAt(1e-7) - LossAt(-1e-7)) / 2e-7, gradient.Zip(direction, (g, d) => g * d).Sum(), 1e-6);
        }
    }

    [Theory]
    [MemberData(nameof(Seeds))]
    public void Random_networks_agree_with_the_reference_at_every_width(int seed) =>
        AssertGradient(new RandomProblem(seed, rows: 4 + (seed % 17)));

    [Theory]
    [MemberData(nameof(Seeds))]
    public void Rectangular_windows_agree_with_the_reference_at_every_width(int seed) =>
        AssertGradient(new RandomProblem(seed, rows: 4 + (seed % 7), RandomProblem.DrawRectangular(seed)));

    [Theory]
    [InlineData(1, 96)]
    [InlineData(6, 37)]
    public void Signal_agrees_with_the_reference(int channels, int length) =>
        AssertCorrection(new RandomProblem(1, rows: 5, Network.Signal(channels, length)), damping: 0.7f);

    [Theory]
    [InlineData(1, 28)]
    [InlineData(3, 32)]
    public void LeNet_agrees_with_the_reference(int channels, int side) =>
        AssertGradient(new RandomProblem(1, rows: 6, Network.LeNet(channels, side, side)));

    [Theory]
    [InlineData("Input()")]
    [InlineData("Input(1,1,1) Convolution(1,1,1,0)")]
    [InlineData("Input(1,1,1) Convolution(3,2,1,1) Relu() MaxPool(2,2)")]
    [InlineData("Input(2,3,70) Convolution(2,3,1,2) MaxPool(2,2) Relu() Convolution(70,2,1,1) Relu() MaxPool(2,2) Dropout(0.2)")]
    [InlineData("Input(40,6,6) Convolution(33,1,1,0) Tanh() Convolution(5,3,1,1) Relu() MaxPool(2,2) Convolution(2,3,7,0)")]
    [InlineData("Input(3,9,9) Dropout(0.1) Tanh() AveragePool(9,9) Dense(300) Relu() Dense(1) Dense(130)")]
    [InlineData("Input(2,26,23) Convolution(17,3,1,1) Tanh() Convolution(9,2,1,1) Relu() MaxPool(2,2)")]
    [InlineData("Input(2,1,1) Convolution(3,(1,4),(1,1),(0,3)) Convolution(5,(4,1),(2,1),(3,0)) AveragePool((2,4),(1,1))")]
    [InlineData("Input(1,40,1) Convolution(4,(5,1),(1,1),(2,0)) MaxPool((2,1),(2,1)) Convolution(20,(3,1),(2,1),(0,0))")]
    [InlineData("Input(2,6,7) Convolution(32,(1,3),(1,1),(0,1)) Convolution(32,(3,3),(1,1),(0,2)) MaxPool(2,2) GroupNorm(2)")]
    public void Extreme_shapes_agree_with_the_reference(string definition) =>
        AssertGradient(new RandomProblem(4, rows: 9, new Network(definition)));

    [Theory]
    [InlineData("Input(3,5,7) GroupNorm(3) Convolution(6,3,1,1) GroupNorm(2) Gelu() GlobalAveragePool()")]
    [InlineData(
        "Input(2,6,5) Convolution(20,3,1,1) Gelu() Convolution(20,3,1,1) GroupNorm(5) Relu() Residual(3) "
        + "Convolution(20,1,1,0) Residual(5)")]
    [InlineData("Input(1,6,6) Convolution(3,1,1,0) Convolution(3,3,1,1) Tanh() Residual(1) Residual(3) GroupNorm(1) Relu() MaxPool(2,2)")]
    [InlineData("Input(2,4,4) Convolution(4,1,1,0) Relu() MaxPool(2,2) Convolution(4,3,1,2) Residual(2) Dense(5)")]
    [InlineData("Input(3,4,9) GlobalAveragePool() Dense(19) Dense(7) Gelu() Dense(19) Residual(3) Tanh() Dense(19) Residual(1)")]
    public void Normalisation_and_residual_blocks_agree_with_the_reference(string definition)
    {
        AssertGradient(new RandomProblem(4, rows: 19, new Network(definition)));
        AssertCorrection(new RandomProblem(5, rows: 11, new Network(definition)), damping: 0.5f);
    }

    [Theory]
    [InlineData("Input(2,4,4) Convolution(32,1,1,0) Convolution(32,3,1,1) Tanh()", 35)]
    [InlineData("Input(2,7,10) Convolution(48,1,1,0) Convolution(80,3,1,0) Tanh() Convolution(32,3,1,2) GlobalAveragePool()", 7)]
    [InlineData("Input(1,7,11) Convolution(32,1,1,0) Convolution(48,3,1,1) Relu() MaxPool(2,2)", 7)]
    [InlineData("Input(32,3,5) Convolution(32,3,1,1) Gelu() Convolution(32,3,1,1) GroupNorm(4) Relu() Residual(3) Dropout(0.2)", 19)]
    [InlineData("Input(3,10,9) Convolution(32,3,1,1) MaxPool(2,2) GroupNorm(8) Relu() Convolution(32,3,1,1) MaxPool(2,2) GroupNorm(2)", 9)]
    public void Winograd_convolutions_agree_with_the_reference(string definition, int rows)
    {
        var problem = new RandomProblem(4, rows, new Network(definition));
        Assert.Contains(new CompiledNetwork(problem.Architecture, lanes: 4, forBatches: true).Kernels, kernel =>
            kernel is WinogradConvolution<Simd128>);
        AssertGradient(problem);
        AssertCorrection(problem, damping: 0.5f);
    }

    [Fact]
    public void A_batch_of_many_chunks_agrees_with_the_reference() =>
        AssertGradient(new RandomProblem(1, rows: 777, Network.Input(2, 5, 5).Convolution(3, 2).Relu().MaxPool(2).Dense(5).Dropout(0.4f)));

    [Theory]
    [MemberData(nameof(FewSeeds))]
    public void A_correction_sees_the_same_rows_and_masks_at_both_points(int seed) =>
        AssertCorrection(new RandomProblem(seed, rows: 11), damping: seed % 2 == 0 ? 1 : 0.4f);

    [Fact]
    public void A_correction_of_many_chunks_agrees_with_the_reference() =>
        AssertCorrection(
            new RandomProblem(2, rows: 333, Network.Input(1, 4, 5).Convolution(2, 2).Dropout(0.5f).Dense(7).Tanh()), damping: 0.5f);

    [Theory]
    [InlineData("Input(1,8,8) Convolution(3,3,1,1) Relu() MaxPool(2,2) Convolution(16,2,1,0) Relu()")]
    [InlineData("Input(1,8,8) Convolution(16,1,1,0) Convolution(16,3,1,0) Relu() MaxPool(2,2)")]
    [InlineData("Input(1,8,8) Convolution(2,1,1,0) Convolution(5,3,1,0) MaxPool(3,2)")]
    [InlineData("Input(1,8,8) Convolution(2,1,1,0) Convolution(6,3,1,0) MaxPool(2,2) GroupNorm(2)")]
    public void Ties_and_exact_zeros_take_the_gradient_as_in_PyTorch(string definition)
    {
        // Flat black and white areas under zero biases, as at the start of training on digits.
        var problem = new RandomProblem(1, rows: 3, new Network(definition));
        foreach (var (row, features) in problem.Features.Index())
        {
            Array.Clear(features);
            features.AsSpan(16 * row, 32).Fill(1);
        }

        float[] x = problem.Architecture.Initialize(5);
        double[] expected = new ReferenceNetwork(problem.Architecture, problem.Task).Evaluate(Widen(x), problem, Batch.Whole(3)).Gradient;
        using var rig = new EngineRig(problem);
        AssertClose(problem.Architecture, expected, rig.Gradient(Batch.Whole(3), x));
    }

    [Theory]
    [MemberData(nameof(FewSeeds))]
    public void Validation_has_no_dropout_and_weighs_the_mistakes(int seed)
    {
        var problem = new RandomProblem(seed, rows: 13);
        var reference = new ReferenceNetwork(problem.Architecture, problem.Task);
        float[] x = problem.DrawPoint();
        double mistakes = 0, weights = 0;
        for (int row = 0; row < problem.Count; row++)
        {
            var (label, weight) = problem.Read(row, new float[problem.Width]);
            double[] outputs = reference.Outputs(Widen(x), problem.Features[row]);
            int predicted = problem.Task == LearningTask.Binary ? (outputs[0] > 0 ? 1 : 0) : Array.IndexOf(outputs, outputs.Max());
            mistakes += problem.Task != LearningTask.Regression && predicted != label ? weight : 0;
            weights += weight;
        }

        using var rig = new EngineRig(problem);
        var (loss, error) = rig.Engine.Validate(rig.Vector(x), problem, () => { });
        Assert.Equal(reference.Evaluate(Widen(x), problem, Batch.Whole(13), training: false).Loss, loss, 1e-4 * (1 + loss));
        Assert.Equal(mistakes / weights, error, 1e-9);
        Assert.Equal((0, 0), rig.Engine.TakeTrainingLoss());
    }

    [Fact]
    public void Dropout_keeps_its_share_and_varies_with_the_row_and_the_noise()
    {
        // With inputs of 1 and a single output, a weight's gradient is its mask times the bias's.
        var problem = new RandomProblem(2, rows: 2, Network.Input(1, 100, 100).Dropout(0.25f), LearningTask.Regression);
        Array.ForEach(problem.Features, features => Array.Fill(features, 1));
        using var rig = new EngineRig(problem);
        float[] Mask(int row, ulong noise)
        {
            float[] gradient = rig.Gradient(new Batch([row], 1, 0, noise), new float[10_001]);
            return [.. gradient[..^1].Select(value => value / gradient[^1])];
        }

        float[] mask = Mask(0, 1);
        Assert.Equal(mask, Mask(0, 1));
        Assert.InRange(mask.Count(gain => gain == 0), 2350, 2650);
        Assert.Equal(1, mask.Average(), 0.02);
        foreach (float[] other in new[] { Mask(1, 1), Mask(0, 2), [.. mask[1..], mask[0]] })
            Assert.InRange(mask.Zip(other).Count(pair => pair is (0, 0)), 525, 725);
    }

    private static void AssertGradient(RandomProblem problem)
    {
        float[] x = problem.DrawPoint();
        var batch = SmoothRows(problem, x);
        var (loss, gradient) = new ReferenceNetwork(problem.Architecture, problem.Task).Evaluate(Widen(x), problem, batch);
        foreach (int lanes in Widths)
        {
            using var rig = new EngineRig(problem, lanes: lanes);

            // A diverged point first, so that whatever the kernels wrongly read from their scratch or slack is NaN.
            rig.Gradient(Batch.Whole(problem.Count), x);
            rig.Engine.Gradient(Batch.Whole(problem.Count), rig.Vector([.. x.Select(_ => float.NaN)]), rig.Engine.NewVector());
            rig.Engine.TakeTrainingLoss();

            AssertClose(problem.Architecture, gradient, rig.Gradient(batch, x));
            var (sum, count) = rig.Engine.TakeTrainingLoss();
            Assert.Equal(batch.Count, count);
            Assert.Equal(loss, sum / count, 1e-4 * (1 + loss));
        }
    }

    private static void AssertCorrection(RandomProblem problem, float damping)
    {
        float[] x = problem.DrawPoint(), anchor = problem.DrawPoint(), coarse = problem.Draw(x.Length, 0.01f);
        var batch = SmoothRows(problem, x, anchor);
        var reference = new ReferenceNetwork(problem.Architecture, problem.Task);
        var (here, there) = (reference.Evaluate(Widen(x), problem, batch), reference.Evaluate(Widen(anchor), problem, batch));
        double[] expected = [.. coarse.Select((value, i) => here.Gradient[i] + (damping * (value - there.Gradient[i])))];
        foreach (int lanes in Widths)
        {
            using var rig = new EngineRig(problem, lanes: lanes);
            AssertClose(problem.Architecture, expected, rig.Correct(batch, x, anchor, coarse, damping));
            var (sum, count) = rig.Engine.TakeTrainingLoss();
            Assert.Equal(batch.Count, count);
            Assert.Equal(here.Loss, sum / count, 1e-4 * (1 + here.Loss));
        }
    }

    /// <summary>The rows, last first, that are clear of every kink at the points, so that their gradient is well defined.</summary>
    private static Batch SmoothRows(RandomProblem problem, params float[][] points)
    {
        var reference = new ReferenceNetwork(problem.Architecture, problem.Task);
        bool IsSmooth(int row, float[] point)
        {
            reference.Outputs(Widen(point), problem.Features[row], SplitMix.Derive(Noise, row));
            return reference.Margin > 3e-6;
        }

        int[] rows = [.. Enumerable.Range(0, problem.Count).Reverse().Where(row => points.All(point => IsSmooth(row, point)))];
        Assert.NotEmpty(rows);
        return new Batch(rows, rows.Length, level: 0, Noise);
    }
}
