using System.Text.RegularExpressions;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Tests.Networks;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Networks;
using Microsoft.ML.Snvrg.Torch.Tests.Support;

namespace Microsoft.ML.Snvrg.Torch.Tests;

public class NetworkEngineTests
{
    private static string[] Devices => cuda.is_available() ? ["cpu", "cpu as gpu", "cuda"] : ["cpu", "cpu as gpu", "lazy"];

    [SkippableTheory]
    [InlineData("cpu", 2e-4)]
    [InlineData("cpu as gpu", 2e-4)]
    [InlineData("lazy", 2e-4)]
    [InlineData("cuda", 2e-4)]
    public void The_engines_agree_on_random_architectures(string device, double tolerance)
    {
        for (int seed = 0; seed < 70; seed++)
        {
            var problem = new RandomProblem(seed, rows: 23);

            // Each engine draws its own masks, so dropout is compared apart.
            var network = new Network(Regex.Replace(problem.Architecture.Network.Definition, @"Dropout\([0-9.]+\)", "Dropout(0)"));
            Compare(
                problem,
                new Architecture(network, problem.Width, problem.Architecture.Outputs),
                device,
                resident: seed % 2 == 0,
                tolerance);
        }
    }

    [SkippableTheory]
    [InlineData("Input(3,5,7) GroupNorm(3) Convolution(6,3,1,1) GroupNorm(2) Gelu() GlobalAveragePool()")]
    [InlineData(
        "Input(2,6,5) Convolution(20,3,1,1) Gelu() Convolution(20,3,1,1) GroupNorm(5) Relu() Residual(3) "
        + "Convolution(20,1,1,0) Residual(5)")]
    [InlineData("Input(1,6,6) Convolution(3,1,1,0) Convolution(3,3,1,1) Tanh() Residual(1) Residual(3) GroupNorm(1) Relu() MaxPool(2,2)")]
    [InlineData("Input(2,4,4) Convolution(4,1,1,0) Relu() MaxPool(2,2) Convolution(4,3,1,2) Residual(2) Dense(5)")]
    [InlineData("Input(3,4,9) GlobalAveragePool() Dense(19) Dense(7) Gelu() Dense(19) Residual(3) Tanh() Dense(19) Residual(1)")]
    public void The_engines_agree_on_normalisation_and_residual_blocks(string definition)
    {
        var problem = new RandomProblem(1, rows: 23, new Network(definition));
        foreach (string device in Devices)
            Compare(problem, problem.Architecture, device, resident: true, 2e-4);
    }

    [SkippableFact]
    public void The_engines_agree_on_rectangular_windows()
    {
        foreach (var (seed, network) in Enumerable.Range(0, 24).Select(RandomProblem.DrawRectangular).Append(Network.Signal(3, 50)).Index())
        {
            var problem = new RandomProblem(seed, rows: 7, network);
            foreach (string device in Devices)
                Compare(problem, problem.Architecture, device, resident: true, 2e-4);
        }
    }

    [SkippableFact]
    public void The_engines_see_the_same_shifted_signals()
    {
        var problem = new RandomProblem(1, rows: 23, Network.Input(2, 40).Convolution(3, (1, 5)).Tanh());
        var augmenter = new ImageAugmenter(problem.Architecture.Input, Augmentation.Shifts);
        foreach (string device in Devices)
            Compare(problem, problem.Architecture, device, resident: true, 2e-4, augmenter);
    }

    [SkippableFact]
    public void The_engines_see_the_same_augmented_images()
    {
        var problem = new RandomProblem(1, rows: 23, Network.Input(2, 5, 18).Dense(4).Tanh());
        var augmenter = new ImageAugmenter(problem.Architecture.Input, Augmentation.ShiftsAndFlips);
        foreach (string device in Devices)
            Compare(problem, problem.Architecture, device, resident: true, 2e-4, augmenter);
    }

    [SkippableFact]
    public void The_engines_agree_on_the_robust_losses()
    {
        (LearningTask Task, Family Loss)[] cases =
        [
            (LearningTask.Binary, Classification.Of(BinaryLoss.Sigmoid)),
            (LearningTask.Multiclass, Classification.Of(MulticlassLoss.GeneralizedCrossEntropy)),
            (LearningTask.Multiclass, Classification.Softmax.With(LinearCase.Uneven)),
            (LearningTask.Regression, Quantiles.At(0.8f)),
            (LearningTask.Regression, Gaussian.Of(RegressionLoss.Huber)),
            (LearningTask.Regression, Gaussian.Of(RegressionLoss.Cauchy)),
            (LearningTask.Regression, Gaussian.Of(RegressionLoss.Tukey)),
        ];
        foreach (var (task, loss) in cases)
        {
            var problem = new RandomProblem(1, rows: 23, Network.Mlp(7), task);
            foreach (string device in Devices)
                Compare(problem, problem.Architecture, device, resident: true, 2e-4, loss: loss);
        }
    }

    [SkippableFact]
    public void The_engines_agree_on_ResNet()
    {
        var problem = new RandomProblem(1, rows: 4, Network.ResNet(3, 16, 12));
        foreach (string device in Devices)
            Compare(problem, problem.Architecture, device, resident: true, 2e-4);
    }

    [SkippableTheory]
    [InlineData(true)]
    [InlineData(false)]
    public void Wide_rows_of_mostly_zeros_stay_sparse_and_the_engines_agree_on_them(bool resident)
    {
        RandomProblem Table(double density) =>
            new RandomProblem(1, rows: 23, Network.Input(1, 1, 1500).Dense(9).Tanh()).MakeSparse(density);
        Assert.False(ExampleRows.For(Table(0.01), () => { }).IsSparse);

        // Three columns have an entry in every row.
        var problem = Table(0.003);
        var rows = ExampleRows.For(problem, () => { });
        Assert.True(rows.IsSparse);
        Assert.Equal(
            problem.Features.Sum(features => features.Index().Count(entry => entry.Item != 0 || entry.Index is 0 or 100 or 1499)),
            rows.Entries);
        foreach (string device in Devices)
            Compare(problem, problem.Architecture, device, resident, 2e-4);

        // A batch with no entries at all.
        foreach (float[] features in problem.Features)
        {
            Array.Clear(features);
            (features[0], features[100], features[^1]) = (100, 5, 5);
        }

        Assert.Equal(0, ExampleRows.For(problem, () => { }).Entries);
        Compare(problem, problem.Architecture, "cpu as gpu", resident, 2e-4);
    }

    [SkippableTheory]
    [InlineData("cpu as gpu")]
    [InlineData("lazy")]
    [InlineData("cuda")]
    public void Two_points_in_one_pass_get_the_dropout_masks_of_two_passes(string device)
    {
        var problem = new RandomProblem(
            2, rows: 16, Network.Input(2, 5, 5).Dropout(0.2f).Convolution(3, 3).Dropout(0.3f).Dense(20).Dropout(0.5f).Tanh());
        float[] x = problem.DrawPoint(), reference = problem.DrawPoint(), coarse = problem.Draw(x.Length, 0.01f);
        float[] Correction(string name)
        {
            using var engine = Rig.Engines.Network(problem.Architecture, problem.Task, problem, Rig.Workspace(), Rig.Device(name));
            return engine.CorrectionAt(Rig.Draw(16, 8), x, reference, coarse, 0.6f);
        }

        Rig.AssertClose(Correction("cpu"), Correction(device), 1e-5);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void The_engines_agree_on_batches_of_several_pieces(bool resident)
    {
        var problem = new RandomProblem(1, rows: 1_101, Network.Input().Dense(4_000).Tanh());
        Compare(problem, problem.Architecture, "cpu", resident, 2e-4);
    }

    [SkippableTheory]
    [InlineData("cpu")]
    [InlineData("lazy")]
    [InlineData("cuda")]
    public void The_engines_agree_on_every_step_rule(string device)
    {
        var problem = new RandomProblem(
            1, rows: 2, Network.Input(2, 6, 6).Convolution(3, 3).Relu().MaxPool(2).GroupNorm(1).Dense(40).Dense(9));
        float[] start = problem.DrawPoint();
        float[][] estimates = [problem.DrawPoint(), problem.DrawPoint(), problem.DrawPoint()];
        float[] Run<T>(INetworkEngine<T> engine, StepRule rule)
        {
            using var owner = engine;
            var (x, first, second) = (engine.Vector(start), engine.NewVector(), engine.NewVector());
            for (int step = 0; step < estimates.Length; step++)
                engine.Step(
                    x,
                    engine.Vector(estimates[step]),
                    first,
                    second,
                    rule.Next(0.05, 0.3, step) with { FreeBiases = step % 2 * problem.Architecture.Outputs });
            return engine.Values(x);
        }

        foreach (var rule in Enum.GetValues<StepRule>())
        {
            var ours = Rig.Engines.Network(problem.Architecture, problem.Task, problem, Rig.Workspace(), Rig.Device(device));
            Rig.AssertClose(Run(Twin(problem, problem.Architecture), rule), Run(ours, rule), 1e-4, $"{rule}");
        }
    }

    [SkippableTheory]
    [InlineData("cpu")]
    [InlineData("lazy")]
    [InlineData("cuda")]
    public void Both_points_of_a_correction_see_the_same_dropout_mask(string device)
    {
        var problem = new RandomProblem(2, rows: 16, Network.Input().Dense(20).Dropout(0.5f).Tanh(), LearningTask.Multiclass);
        using var engine = Rig.Engines.Network(problem.Architecture, problem.Task, problem, Rig.Workspace(), Rig.Device(device));
        float[] x = problem.DrawPoint(), coarse = problem.DrawPoint();
        Rig.AssertClose(coarse, engine.CorrectionAt(Rig.Draw(16, 8), x, x, coarse, 1), 1e-6);
        Assert.NotEqual(engine.GradientAt(Rig.Draw(16, 16, seed: 1), x), engine.GradientAt(Rig.Draw(16, 16, seed: 2), x));
    }

    [Fact]
    public void Dropout_masks_keep_the_right_share_independently_of_each_other()
    {
        const int Length = 40_000;
        using var backend = new Backend(CPU);
        using var scope = Backend.Enter();
        var dropout = new DropoutMasks(Length, backend);
        var masks = stack([.. Enumerable.Range(0, 50).Select(i => dropout.Apply(ones(Length), 0.25f, SplitMix.Derive(0, i)))]);
        Assert.Equal([0, 4f / 3], masks[0].data<float>().Distinct().Order());
        Assert.All(masks.mean([1]).data<float>(), mean => Assert.Equal(1, mean, 0.015));

        // Each value has variance 1/3, between masks as within one.
        Assert.InRange((masks.corrcoef() - eye(50)).abs().max().item<float>(), 0, 0.03);
        Assert.Equal(1 / 3.0 / 50, masks.mean([0]).var().item<float>(), 5e-4);
    }

    private static CpuNetworkEngine Twin(RandomProblem problem, Architecture architecture) =>
        new(architecture, problem.Task, problem, Rig.Workspace().Team, () => { });

    private static void Compare(
        RandomProblem problem,
        Architecture architecture,
        string device,
        bool resident,
        double tolerance,
        ImageAugmenter augmenter = null,
        Family loss = null)
    {
        using var ours = (TorchNetworkEngine)Rig.Engines.Network(
            architecture, problem.Task, problem, Rig.Workspace(resident ? 1L << 32 : 0), Rig.Device(device));
        using var twin = Twin(problem, architecture);
        ours.Loss = twin.Loss = loss?.Loss(0.4f);
        ours.Augmenter = twin.Augmenter = augmenter;
        Assert.Equal(resident, ours.Examples.IsResident);

        string what = architecture.Network.Definition;
        float[] x = problem.DrawPoint(), reference = problem.DrawPoint(), coarse = problem.Draw(x.Length, 0.01f);
        Batch whole = Batch.Whole(problem.Count), some = Rig.Draw(problem.Count, problem.Count / 2);
        Rig.AssertClose(twin.GradientAt(whole, x), ours.GradientAt(whole, x), tolerance, what);
        Rig.AssertClose(
            twin.CorrectionAt(some, x, reference, coarse, 0.6f), ours.CorrectionAt(some, x, reference, coarse, 0.6f), tolerance, what);

        var (expected, actual) = (twin.TakeTrainingLoss(), ours.TakeTrainingLoss());
        Assert.Equal(expected.Count, actual.Count);
        Assert.Equal(expected.Sum, actual.Sum, tolerance * expected.Sum);
        Assert.Equal((0, 0), ours.TakeTrainingLoss());

        var (theirs, mine) = (twin.Validate(twin.Vector(x), problem, () => { }), ours.Validate(ours.Vector(x), problem, () => { }));
        Assert.Equal(theirs.Loss, mine.Loss, tolerance * theirs.Loss);
        Assert.Equal(theirs.Error, mine.Error, 5 * tolerance);
    }
}
