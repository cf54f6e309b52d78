using System.Text.Json;

namespace Microsoft.ML.Snvrg.Tests.Optimization;

public sealed class ScheduleTests
{
    public static TheoryData<int> Levels => [0, 1, 3];

    // Every small size, then both sides of each change in K, and steps of 5% up to the largest.
    private static IEnumerable<int> BaseBatchSizes =>
        [
            .. Enumerable.Range(1, 1100), 65_535, 65_536, 65_537, int.MaxValue,
            .. Enumerable.Range(140, 300).Select(i => (int)Math.Pow(1.05, i)),
        ];

    [Fact]
    public void The_theorems_schedule_for_256_has_the_worked_values() =>
        AssertWorked(Schedule.FromTheory(256), loops: [2, 2, 4], batches: [55_296, 2304, 96], steps: 16, evaluations: 122_368);

    [Fact]
    public void The_experiments_schedule_for_512_and_8_has_the_worked_values() =>
        AssertWorked(Schedule.Geometric(512, 8), loops: [8, 8], batches: [64, 8], steps: 64, evaluations: 2304);

    [Fact]
    public void A_geometric_batch_is_rounded_down_but_never_to_zero() =>
        Assert.Equal([12, 1, 1], Schedule.Geometric(100, 8, levels: 3).BatchSizes);

    [Fact]
    public void A_batch_costs_no_more_than_the_whole_sum() =>
        Assert.Equal(256 + (1 * 2 * 256) + (2 * 2 * 256) + (12 * 2 * 96), Schedule.FromTheory(256).EvaluationsPerEpoch(256));

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    [InlineData(3)]
    [InlineData(4)]
    public void Where_the_papers_formulas_are_whole_the_schedule_is_exactly_theirs(int k)
    {
        static int Tower(int exponent) => 1 << (1 << exponent);
        int b = Tower(k);
        var schedule = Schedule.FromTheory(b);

        Assert.Equal(Enumerable.Range(1, k).Select(l => l == 1 ? 2 : Tower(l - 2)), schedule.LoopLengths);
        Assert.Equal(
            Enumerable.Range(1, k).Select(l => (int)(l == 1 ? Math.Pow(6, k) * b : Math.Pow(6, k - l + 1) * b / Tower(l - 1))),
            schedule.BatchSizes);
    }

    [Fact]
    public void The_rounded_schedule_meets_the_main_lemmas_condition_and_has_at_least_root_B_steps() => Assert.All(BaseBatchSizes, b =>
    {
        var schedule = Schedule.FromTheory(b);
        Assert.InRange(schedule.StepsPerEpoch, Math.Sqrt(b), 1.5 * Math.Sqrt(b));
        for (int l = 1; l <= schedule.Levels; l++)
        {
            // A batch of every row has no variance, which is all that the lemma wants of a large one.
            Assert.True(schedule.BatchSizes[l - 1] >= Math.Min(Schedule.AllRows, LemmaBatch(schedule, l)));
        }
    });

    [Fact]
    public void The_rounded_schedule_meets_the_cost_bound_from_3_rows_on_even_with_no_batch_capped() => Assert.All(BaseBatchSizes, b =>
    {
        var schedule = Schedule.FromTheory(b);
        double cost = b, outer = 1;
        for (int l = 1; l <= schedule.Levels; outer *= schedule.LoopLengths[l - 1], l++)
            cost += outer * (schedule.LoopLengths[l - 1] - 1) * 2 * LemmaBatch(schedule, l);

        // At B = 2 the bound is 14 evaluations, which the paper's own B_1 of 12 rows, at two points, exceeds.
        Assert.Equal(b > 2, cost <= 7.0 * b * Math.Pow(Math.Log2(b), 3));
    });

    [Theory]
    [MemberData(nameof(Levels))]
    public void A_schedule_survives_json(int levels)
    {
        var schedule = Example(levels);
        AssertSame(schedule, JsonSerializer.Deserialize<Schedule>(JsonSerializer.Serialize(schedule)));
    }

    [Theory]
    [MemberData(nameof(Levels))]
    public void A_schedule_survives_the_copy_that_a_search_space_makes(int levels)
    {
        // SearchSpace<T> ships only with AutoML. It keeps the public properties that have a setter, and reads them back as JSON.
        var schedule = Example(levels);
        var kept = typeof(Schedule).GetProperties()
            .Where(property => property.CanWrite)
            .ToDictionary(property => property.Name, property => property.GetValue(schedule));
        AssertSame(schedule, JsonSerializer.Deserialize<Schedule>(JsonSerializer.Serialize(kept)));
    }

    [Fact]
    public void Json_is_checked_like_any_other_input() =>
        Assert.Throws<ArgumentOutOfRangeException>(() =>
            JsonSerializer.Deserialize<Schedule>("""{ "BaseBatchSize": 8, "LoopLengths": [0], "BatchSizes": [1] }"""));

    [Fact]
    public void A_schedule_keeps_its_own_copy_of_the_lists()
    {
        int[] loops = [2], batches = [3];
        var schedule = new Schedule(Schedule.AllRows, loops, batches);
        loops[0] = batches[0] = 9;
        Assert.Equal("B = n, T = (2), B_l = (3)", schedule.ToString());
    }

    [Fact]
    public void Bad_arguments_are_refused_by_name()
    {
        static void Refused(string name, Func<object> make) => Assert.Equal(name, Assert.ThrowsAny<ArgumentException>(make).ParamName);

        Refused("baseBatchSize", () => new Schedule(0));
        Refused("batchSizes", () => new Schedule(8, [2, 2], [4]));
        Refused("batchSizes", () => new Schedule(8, [2], [0]));
        Refused("batchSizes", () => new Schedule(8, [.. Enumerable.Repeat(1, 17)], [.. Enumerable.Repeat(1, 17)]));
        Refused("loopLengths", () => new Schedule(8, [-1], [4]));
        Refused("loopLengths", () => new Schedule(8, [1 << 16, 1 << 16], [4, 2]));
        Refused("baseBatchSize", () => Schedule.Geometric(0, 2));
        Refused("ratio", () => Schedule.Geometric(8, 0));
        Refused("levels", () => Schedule.Geometric(8, 2, -1));
        Refused("baseBatchSize", () => Schedule.FromTheory(0));
        Refused("rowCount", () => new Schedule(8).EvaluationsPerEpoch(-1));
    }

    private static Schedule Example(int levels) => Schedule.Geometric(Schedule.AllRows, 5, levels);

    private static double LemmaBatch(Schedule schedule, int l) =>
        Math.Pow(6, schedule.Levels - l + 1) * Math.Pow(
            schedule.LoopLengths.Skip(l - 1).Aggregate(1.0, (product, length) => product * length), 2);

    private static void AssertSame(Schedule expected, Schedule actual) =>
        Assert.Equal((expected.ToString(), expected.EvaluationsPerEpoch(1000)), (actual.ToString(), actual.EvaluationsPerEpoch(1000)));

    private static void AssertWorked(Schedule schedule, int[] loops, int[] batches, long steps, long evaluations)
    {
        Assert.Equal(loops, schedule.LoopLengths);
        Assert.Equal(batches, schedule.BatchSizes);
        Assert.Equal((steps, evaluations), (schedule.StepsPerEpoch, schedule.EvaluationsPerEpoch(100_000)));

        var sum = new Ramp(100_000);
        var result = new SnvrgOptimizer { Schedule = schedule, StepSize = 1 }.Minimize(sum, [0]);
        Assert.Equal((-steps, evaluations, evaluations), (result.Point.Span[0], sum.Calls, result.GradientEvaluations));
    }
}
