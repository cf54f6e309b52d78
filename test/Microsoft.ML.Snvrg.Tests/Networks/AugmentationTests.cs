using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Tests.NetworkTrainers;

namespace Microsoft.ML.Snvrg.Tests.Networks;

public class AugmentationTests
{
    [Fact]
    public void An_image_is_flipped_and_then_shifted_with_its_edge_repeated()
    {
        float[] changed = new float[12];
        new ImageChange(new Shape(2, 2, 3), Down: 1, Right: -1, Flipped: true).Apply([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12], changed);
        Assert.Equal([2, 1, 1, 2, 1, 1, 8, 7, 7, 8, 7, 7], changed);
    }

    [Theory]
    [InlineData(Augmentation.Shifts, 15)]
    [InlineData(Augmentation.Flips, 2)]
    [InlineData(Augmentation.ShiftsAndFlips, 30)]
    public void Every_change_is_drawn_about_equally_often(Augmentation augmentation, int changes)
    {
        var augmenter = new ImageAugmenter(new Shape(1, 16, 32), augmentation);
        var counts = Enumerable.Range(0, 400 * changes).CountBy(row => augmenter.Draw(Batch.Whole(400 * changes), row)).ToList();
        Assert.Equal(changes, counts.Count);
        Assert.All(counts, count => Assert.InRange(count.Value, 320, 480));
    }

    [Fact]
    public void Both_points_of_a_correction_see_the_same_picture_and_validation_sees_the_original()
    {
        var problem = new RandomProblem(1, rows: 20, Network.Input(2, 6, 6).Convolution(3, 3).Tanh());
        using var rig = new EngineRig(problem, threads: 2);
        float[] x = problem.DrawPoint(), coarse = problem.DrawPoint(), plain = rig.Gradient(Batch.Whole(20), x);
        var validation = rig.Engine.Validate(rig.Vector(x), problem, () => { });

        rig.Engine.Augmenter = new ImageAugmenter(problem.Architecture.Input, Augmentation.ShiftsAndFlips);
        Assert.NotEqual(plain, rig.Gradient(Batch.Whole(20), x));
        EngineRig.AssertClose(problem.Architecture, EngineRig.Widen(coarse), rig.Correct(Batch.Whole(20), x, x, coarse, damping: 1));
        Assert.Equal(validation, rig.Engine.Validate(rig.Vector(x), problem, () => { }));
    }

    [Theory]
    [InlineData(Augmentation.None, 0.3, 0.7)]
    [InlineData(Augmentation.Flips, 0, 0.02)]
    public void Flips_teach_the_mirror_images(Augmentation augmentation, double min, double max)
    {
        // The label is in the left pixel, and the test images have it in the right one.
        ToyRow[] rows = [.. Toy.Quadrants(300).Select(row => row with { Features = [row.Flag ? 2 : -2, 0] })];
        var options = new SnvrgNetworkBinaryTrainer.Options { Network = Network.Input(1, 1, 2), Augmentation = augmentation };
        var mirrored = Toy.Fit(options, rows).Probabilities([.. rows.Select(row => row with { Features = [0, row.Features[0]] })]);
        double miss = mirrored.Zip(rows, (probability, row) => row.Flag ? 1 - probability : probability).Average();
        Assert.InRange(miss, min, max);
    }

    [Fact]
    public void A_plain_vector_is_refused() =>
        Assert.Contains(
            "Augmentation needs images",
            Assert.ThrowsAny<ArgumentException>(() =>
                Toy.Fit(new SnvrgNetworkTrainer.Options { Augmentation = Augmentation.Shifts }, Toy.Quadrants(9))).Message);
}
