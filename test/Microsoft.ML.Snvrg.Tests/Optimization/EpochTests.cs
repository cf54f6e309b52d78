using CsCheck;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Tests.Optimization;

public sealed class EpochTests
{
    public static TheoryData<int> Levels => [0, 1, 2, 3, 4];

    [Theory]
    [MemberData(nameof(Levels))]
    public void The_iterates_are_those_of_the_papers_algorithm_on_the_same_batches(int levels) =>
        Gen.Select(Schedules(levels), Gen.Int[1, 20], Gen.Double[0.5, 5], Gen.Int).ForSeededCases(40, example =>
        {
            var (schedule, n, m, seed) = example;
            var sum = new Waves(n, seed);
            var recorder = new Recorder(sum);
            var result = new SnvrgOptimizer { Schedule = schedule, StepSize = 1 / (10 * m), Epochs = 3, Seed = seed }.Minimize(
                recorder, Waves.Start);
            Assert.Equal(recorder.Calls.Count, result.GradientEvaluations);
            Assert.Equal(recorder.Calls.Count, 3 * schedule.EvaluationsPerEpoch(n));

            var random = new Random(seed);
            List<double[]> actual = [], expected = [Waves.Start];
            int[] Replay(int l, int r, int size)
            {
                // The product skips the levels above r. The paper draws for them, and whatever it draws must not matter.
                if (l > r)
                    return [.. Enumerable.Range(0, n).OrderBy(_ => random.Next()).Take(size)];

                var (terms, point) = recorder.TakeBatch(Math.Min(size, n));
                Assert.Distinct(terms);
                if (l > 0)
                    Assert.Equal(terms, recorder.TakeBatch(terms.Length).Terms);
                actual.Add(point);
                return terms;
            }

            for (int s = 0; s < 3; s++)
            {
                expected.AddRange(PaperAlgorithm.OneEpoch(
                    expected[^1], sum, levels, m, [0, .. schedule.LoopLengths], [0, .. schedule.BatchSizes], schedule.BaseBatchSize, Replay)
                        .Skip(1));
            }

            actual.Add(result.Point.ToArray());
            Assert.Empty(recorder.Calls);
            Assert.Equal(expected.Count, actual.Count);
            Assert.All(expected.Zip(actual), pair => Checks.Close(pair.First, pair.Second));
        });

    [Theory]
    [MemberData(nameof(Levels))]
    public void With_every_batch_at_n_it_is_gradient_descent(int levels)
    {
        var sum = new Waves(11);
        var schedule = new Schedule(
            11, [.. Enumerable.Range(0, levels).Select(l => 2 + (l % 2))], [.. Enumerable.Repeat(Schedule.AllRows, levels)]);
        double[] x = Waves.Start;
        for (int t = 0; t < 2 * schedule.StepsPerEpoch; t++)
            x = PaperAlgorithm.Minus(x, PaperAlgorithm.FullGradient(sum, x), 0.1);

        Checks.Close(x, new SnvrgOptimizer { Schedule = schedule, StepSize = 0.1, Epochs = 2 }.Minimize(sum, Waves.Start).Point.Span);
    }

    [Fact]
    public void Every_subset_is_as_likely_a_batch_as_any_other_at_every_level()
    {
        var batches = Batches(new Schedule(3, [2, 2], [2, 5]), n: 7, epochs: 4000, sizes: [3, 5, 5, 2, 2, 5, 5]);

        Checks.Uniform(batches.Select(epoch => epoch[0]), outcomes: 35);
        Checks.Uniform(batches.Select(epoch => epoch[3]), outcomes: 21);
        Checks.Uniform(batches.Select(epoch => epoch[5]), outcomes: 21);
    }

    [Fact]
    public void Batches_are_independent_within_an_epoch_and_across_epochs()
    {
        var batches = Batches(new Schedule(2, [2], [2]), n: 4, epochs: 4000, sizes: [2, 2, 2]);

        Checks.Uniform(batches.Select(epoch => (epoch[0], epoch[1])), outcomes: 36);
        Checks.Uniform(batches.Chunk(2).Select(pair => (pair[0][0], pair[1][0])), outcomes: 36);
    }

    [Fact]
    public void A_sampler_that_is_reused_for_sums_of_other_sizes_stays_uniform_and_never_repeats_a_row()
    {
        var sampler = new BatchSampler();
        sampler.Seed(1);
        foreach (int count in new[] { 64, 200, 65, 128 })
        {
            int[][] batches = [.. Enumerable.Range(0, 300).Select(_ => sampler.Draw(count, count / 3, 0).Rows.ToArray())];
            Assert.All(batches, Assert.Distinct);
            Assert.All(batches.SelectMany(rows => rows), row => Assert.InRange(row, 0, count - 1));
            Checks.Uniform(batches.SelectMany(rows => rows), count);
        }
    }

    [Fact]
    public void A_base_gradient_that_the_caller_has_is_used_and_not_counted()
    {
        var sum = new Ramp(100);
        double[] x = [0];
        long evaluations = new Epoch<double[]>(new FiniteSumOracle(sum, 1)).Run(
            x, new Schedule(50, [3], [4]), new UnitStep(), seed: 0, baseGradient: [10]);

        Assert.Equal((16, 16, -30), (evaluations, sum.Calls, x[0]));
    }

    [Fact]
    public void Damping_scales_what_the_coarser_estimate_adds_to_the_batchs_own_gradient()
    {
        double[] x = [0];
        new Epoch<double[]>(new FiniteSumOracle(new Ramp(100), 1)) { Damping = 0.5f }.Run(
            x, new Schedule(50, [2, 2], [4, 2]), new UnitStep(), seed: 0, baseGradient: [9]);

        // Every batch's gradient is 1, so the estimates are 9, then 1 + (9 − 1)/2 twice, then 1 + (5 − 1)/2.
        Assert.Equal(-(9 + 5 + 5 + 3), x[0]);
    }

    private static Gen<Schedule> Schedules(int levels) =>
        Gen.Select(Gen.Int[1, 24], Gen.Int[1, 4].Array[levels], Gen.Int[1, 12].Array[levels], (size, loops, batches) =>
            new Schedule(size, loops, batches));

    /// <summary>Each epoch's batches, as bit sets.</summary>
    private static int[][] Batches(Schedule schedule, int n, int epochs, int[] sizes)
    {
        var recorder = new Recorder(new Ramp(n));
        new SnvrgOptimizer { Schedule = schedule, StepSize = 1, Epochs = epochs }.Minimize(recorder, [0]);
        return [.. Enumerable.Range(0, epochs).Select(_ =>
            Array.ConvertAll(sizes, size => recorder.TakeBatch(size).Terms.Aggregate(0, (set, term) => set | (1 << term))))];
    }

    private sealed class UnitStep : IStepRule<double[]>
    {
        public void Step(double[] x, double[] estimate) => x[0] -= estimate[0];
    }
}
