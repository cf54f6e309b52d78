using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Tests.NetworkTrainers;

namespace Microsoft.ML.Snvrg.Tests.Networks;

public class SparseInputTests
{
    [Theory]
    [InlineData(1024, 4, 0.01, 21)]
    [InlineData(1039, 8, 0.12, 8)]
    [InlineData(1101, 16, 0.03, 17)]
    [InlineData(1040, 16, 0, 1)]
    public void Sparse_rows_give_the_gradient_of_the_same_rows_in_full(int width, int lanes, double density, int units)
    {
        // A gradient takes three chunks, so one is neither first nor last. A few rows take one, which is both.
        var problem = Problem(width, units, rows: 270, density);
        var plain = new ReferenceNetwork(problem.Architecture, problem.Task);
        using var rig = new EngineRig(problem, threads: 3, lanes);
        float[] x = problem.DrawPoint(), reference = problem.DrawPoint(), coarse = problem.Draw(x.Length, 0.01f);
        foreach (int count in new[] { problem.Count, 5 })
        {
            var (loss, atX) = plain.Evaluate(EngineRig.Widen(x), problem, Batch.Whole(count));
            double[] atReference = plain.Evaluate(EngineRig.Widen(reference), problem, Batch.Whole(count)).Gradient;
            EngineRig.AssertClose(problem.Architecture, atX, rig.Gradient(Batch.Whole(count), x));
            Assert.Equal(loss, rig.Engine.TakeTrainingLoss().Sum / count, 1e-4 * loss);

            double[] corrected = [.. atX.Select((slope, i) => slope + (0.5 * (coarse[i] - atReference[i])))];
            EngineRig.AssertClose(problem.Architecture, corrected, rig.Correct(Batch.Whole(count), x, reference, coarse, 0.5f));
            rig.Engine.TakeTrainingLoss();
        }
    }

    [Fact]
    public void A_large_layer_has_the_same_bits_on_any_number_of_threads_and_agrees_with_the_dense_kernel()
    {
        // The baseline's product with these weights has three parts.
        var problem = Problem(width: 5000, units: 128, rows: 140, density: 0.01);
        using EngineRig one = new(problem, threads: 1), three = new(problem, threads: 3);
        float[] x = problem.DrawPoint(), reference = problem.DrawPoint(), coarse = problem.Draw(x.Length, 0.01f);
        var all = Batch.Whole(problem.Count);
        float[] sparse = one.Correct(all, x, reference, coarse, 0.5f);
        Assert.Equal(sparse, three.Correct(all, x, reference, coarse, 0.5f));

        problem.Density = 1;
        using var dense = new EngineRig(problem);
        float[] expected = dense.Correct(all, x, reference, coarse, 0.5f);
        EngineRig.AssertClose(problem.Architecture, EngineRig.Widen(expected), sparse);
        Assert.NotEqual(expected, sparse);
    }

    [Theory]
    [InlineData(1, 1, 1100)]
    [InlineData(2, 24, 24)]
    public void A_row_scores_as_the_reference_does_and_the_same_in_either_form(int channels, int height, int width)
    {
        var problem = new RandomProblem(1, rows: 6, Network.Input(channels, height, width).Dense(21).Tanh()).MakeSparse(0.02);
        var model = new NetworkModel(problem.Task, problem.Architecture, problem.DrawPoint(), problem.Scaling);
        var scorer = new CompiledModel(model).CreateScorer();
        float[] scaled = new float[problem.Width], scores = new float[problem.Architecture.Outputs];
        foreach (var (row, features) in problem.Features.Index())
        {
            problem.Read(row, scaled);
            double[] expected = new ReferenceNetwork(problem.Architecture, problem.Task).Outputs(
                EngineRig.Widen(model.Parameters.ToArray()), scaled);
            float[] fromDense = NetworkModelTests.Score(scorer, model, features);
            Assert.All(fromDense, (score, i) => Assert.Equal(expected[i], score, 1e-4));

            // With some zeros stored. Row 1 has no zeros at all.
            int[] columns = [.. Enumerable.Range(0, problem.Width).Where(column => features[column] != 0 || column % 5 == 0)];
            Assert.Equal(row != 1, scorer.TryScoreSparse(Array.ConvertAll(columns, column => features[column]), columns, scores));
            if (row != 1)
                Assert.Equal(fromDense, scores);
        }
    }

    [Theory]
    [InlineData(float.NaN, 8)]
    [InlineData(float.PositiveInfinity, 7)]
    [InlineData(float.MaxValue, 9)]
    public void A_sparse_row_scores_NaN_if_a_feature_is_not_finite_or_overflows(float feature, int column)
    {
        // Column 7 is compressed.
        var problem = Problem(width: 1024, units: 4, rows: 1, density: 0.02);
        problem.Scaling.InputScales[9] = 2;
        var scorer = new CompiledModel(new NetworkModel(problem.Task, problem.Architecture, problem.DrawPoint(), problem.Scaling))
            .CreateScorer();
        float[] scores = new float[problem.Architecture.Outputs];

        Assert.True(scorer.TryScoreSparse([feature], [column], scores));
        Assert.All(scores, score => Assert.True(float.IsNaN(score)));
        Assert.True(scorer.TryScoreSparse([], [], scores));
        Assert.All(scores, score => Assert.True(float.IsFinite(score)));
    }

    [Fact]
    public void Text_is_centred_and_is_learnt_in_few_steps_without_its_rare_words()
    {
        var fitted = Toy.Fit(
            new SnvrgNetworkBinaryTrainer.Options { Network = Network.Mlp(), WeightDecay = 1.2f }, Messages(1, 2000, width: 8200));
        Assert.InRange(fitted.Error(Messages(2, 300, width: 8200)), 0, 0.02);
        Assert.InRange(fitted.Report.Passes, 8, 10);
        Assert.All(fitted.Model.Scaling.InputOffsets[..10], offset => Assert.Equal(0.1, offset, 0.03));
    }

    [Fact]
    public void Text_with_wrong_labels_is_not_learnt_by_heart()
    {
        var random = new SplitMix(1);
        ToyRow[] rows = [.. Messages(1, 3000, width: 8200).Select(row => row with { Flag = row.Flag != (random.NextBelow(5) == 0) })];

        var fitted = Toy.Fit(new SnvrgNetworkBinaryTrainer.Options { Network = Network.Mlp() }, rows);

        Assert.Equal(0.2, fitted.Report.LabelNoise.Value, 0.04);

        // Going on from the trial with the whole step errs on 0.11.
        Assert.InRange(fitted.Error(Messages(2, 2000, width: 8200)), 0, 0.05);
    }

    [Fact]
    public void A_date_beside_the_words_keeps_its_digits()
    {
        // Held as a difference from its scaled zero, this column would be rounded to a few values.
        static ToyRow[] Dated(int seed, int count) => [.. Messages(seed, count, width: 1100).Select((row, i) =>
            row with { Features = [.. row.Features, 16_000_000 + (i % 16)], Number = i % 16 })];

        var rows = Dated(1, 600);
        var scaling = Toy.Fit(Toy.Options("regression", Network.Mlp(4), passes: 1), rows).Model.Scaling;
        var (sparse, entries, scaled) = (new SparseScaling(scaling), new SparseRow(), new float[1101]);
        foreach (var row in rows[..16])
        {
            scaling.ScaleInputs(row.Features, scaled);
            sparse.ScaleInputs([row.Features[^1]], [1100], entries);
            Assert.Equal(scaled[^1], sparse.Baseline[^1] + entries.Values.ToArray().Sum());
        }
    }

    [Fact]
    public void The_model_does_not_depend_on_the_form_of_the_rows_or_on_where_they_are_kept()
    {
        var rows = Messages(1, 1500, width: 1100);
        float[] Scores(bool sparse, long? budget)
        {
            var ml = new MLContext(1);
            var view = sparse ? ml.SparseView(rows) : ml.View(rows);
            var options = new SnvrgNetworkBinaryTrainer.Options
            {
                Network = Network.Mlp(8),
                LabelColumnName = "Flag",
                MaximumNumberOfPasses = 2,
                MemoryBudgetInBytes = budget,
            };
            return Toy.Scores(ml.BinaryClassification.Trainers.SnvrgNetwork(options).Fit(view, view).Transform(view));
        }

        float[] expected = Scores(sparse: false, budget: null);
        Assert.InRange(expected.Zip(rows).Count(pair => (pair.First > 0) != pair.Second.Flag), 0, 30);
        Assert.Equal(expected, Scores(sparse: true, budget: null));
        Assert.Equal(expected, Scores(sparse: true, budget: 1));
    }

    [Theory]
    [InlineData(-1, 4)]
    [InlineData(3, 3)]
    [InlineData(5, 2)]
    [InlineData(5, 1100)]
    public void A_row_with_impossible_indices_is_refused_at_prediction(int first, int second)
    {
        var ml = new MLContext(1);
        var options = Toy.Options("binary", Network.Mlp(2), passes: 1);
        var model = Toy.Trainer(ml, options).Fit(ml.View(Messages(1, 50, width: 1100)));
        var scored =
            model.Transform(ml.Data.LoadFromEnumerable([new WideRow { Features = new VBuffer<float>(1100, 2, [1, 1], [first, second]) }]));
        Assert.Contains(
            "indices must ascend and lie between 0 and 1099", Assert.Throws<ArgumentException>(() => Toy.Scores(scored)).Message);
    }

    private static RandomProblem Problem(int width, int units, int rows, double density) =>
        new RandomProblem(1, rows, Network.Input(1, 1, width).Dense(units).Tanh()).MakeSparse(density);

    /// <summary>Twenty words at random, and one of ten that give the class.</summary>
    private static ToyRow[] Messages(int seed, int count, int width)
    {
        var random = new Random(seed);
        return [.. Enumerable.Range(0, count).Select(_ =>
        {
            float[] words = new float[width];
            int telling = random.Next(10);
            foreach (int word in Enumerable.Range(0, 20).Select(_ => random.Next(10, words.Length)).Append(telling))
                words[word] = 1;
            return new ToyRow { Features = words, Flag = telling < 5 };
        })];
    }

    private sealed class WideRow
    {
        [VectorType(1100)]
        public VBuffer<float> Features { get; set; }
    }
}
