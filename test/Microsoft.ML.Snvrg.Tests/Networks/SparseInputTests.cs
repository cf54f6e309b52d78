using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Tests.NetworkTrainers;

namespace Microsoft.ML.Snvrg.Tests.Networks;

public class SparseInputTests
{
    [Theory]
    [InlineData(1024, 4, 0.01)]
    [InlineData(1039, 8, 0.12)]
    [InlineData(1101, 16, 0.03)]
    [InlineData(1040, 16, 0)]
    [InlineData(1030, 16, 1)]
    public void Skipping_zeros_gives_the_gradient_of_the_dense_kernel(int width, int lanes, double density)
    {
        // Dropout of nothing keeps the dense layer from being the first, and so from skipping zeros.
        var problem = new RandomProblem(1, rows: 150, Network.Input(1, 1, width).Dense(21).Tanh());
        var plain = new RandomProblem(1, rows: 150, Network.Input(1, 1, width).Dropout(0).Dense(21).Tanh());
        var random = new Random(2);
        for (int row = 0; row < problem.Count; row++)
        {
            // The first columns and one row are dense.
            for (int j = 20; j < width && row != 13; j++)
                plain.Features[row][j] = problem.Features[row][j] *= random.NextDouble() < density ? 1 : 0;
        }

        using EngineRig sparse = new(problem, threads: 3, lanes), dense = new(plain, threads: 1, lanes);
        float[] x = problem.DrawPoint(), reference = problem.DrawPoint(), coarse = problem.DrawPoint();
        var all = Batch.Whole(problem.Count);
        Assert.Equal(dense.Gradient(all, x), sparse.Gradient(all, x));
        Assert.Equal(dense.Correct(all, x, reference, coarse, 0.5f), sparse.Correct(all, x, reference, coarse, 0.5f));
    }

    [Fact]
    public void Text_keeps_its_zeros_and_is_learnt_in_few_steps_without_its_rare_words()
    {
        // Twenty words of 8,200 at random, and one of ten that give the class.
        static ToyRow[] Messages(int seed, int count)
        {
            var random = new Random(seed);
            return [.. Enumerable.Range(0, count).Select(_ =>
            {
                float[] words = new float[8200];
                int telling = random.Next(10);
                foreach (int word in Enumerable.Range(0, 20).Select(_ => random.Next(10, words.Length)).Append(telling))
                    words[word] = 1;
                return new ToyRow { Features = words, Flag = telling < 5 };
            })];
        }

        var fitted = Toy.Fit(new SnvrgNetworkBinaryTrainer.Options { Damping = 0.7f }, Messages(1, 2000));
        Assert.InRange(fitted.Error(Messages(2, 300)), 0, 0.02);
        Assert.InRange(fitted.Report.Passes, 8, 10);
        Assert.All(fitted.Model.Scaling.InputOffsets[..10], offset => Assert.Equal(0.1, offset, 0.03));
        Assert.InRange(fitted.Model.Scaling.InputOffsets.Count(offset => offset != 0), 10, 8200 / 16);
    }
}
