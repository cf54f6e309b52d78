namespace Microsoft.ML.Snvrg.Tests.Optimization;

public sealed class SnvrgOptimizerTests
{
    // Four steps an epoch.
    private static readonly SnvrgOptimizer Walk = new() { Schedule = new Schedule(2, [2, 2], [1, 1]), StepSize = 1, Epochs = 3 };

    [Fact]
    public void The_last_iterate_is_the_default_output()
    {
        var result = (Walk with { Stages = 2 }).Minimize(new Ramp(5), [0]);
        Assert.Equal((-24, 6, 48), (result.Point.Span[0], result.Epochs, result.GradientEvaluations));
    }

    [Fact]
    public void The_drawn_iterate_is_uniform_over_all_but_the_last()
    {
        double[] outputs = [.. Enumerable.Range(0, 6000).Select(seed => Output(Walk with { Output = OutputIterate.Drawn, Seed = seed }))];

        Assert.Equal((-11, 0), (outputs.Min(), outputs.Max()));
        Checks.Uniform(outputs, outcomes: 12);
    }

    [Theory]
    [InlineData(1, 0)]
    [InlineData(-7, -8)]
    [InlineData(-100, -12)]
    public void The_best_iterate_is_the_start_or_the_end_of_an_epoch(double minimum, double expected) =>
        Assert.Equal(expected, Output(Walk with { Output = OutputIterate.Best }, new Ramp(5) { Objective = x => Math.Abs(x - minimum) }));

    [Fact]
    public void An_objective_that_is_not_a_number_is_never_the_best() =>
        Assert.Equal(
            -8, Output(Walk with { Output = OutputIterate.Best }, new Ramp(5) { Objective = x => x is 0 or -12 ? double.NaN : x }));

    [Fact]
    public void The_objective_is_computed_only_to_find_the_best()
    {
        var sum = new Ramp(5) { Objective = _ => throw new NotSupportedException() };
        Assert.Equal(-12, Output(Walk, sum));
        Assert.InRange(Output(Walk with { Output = OutputIterate.Drawn }, sum), -11, 0);
    }

    [Fact]
    public void Each_stage_starts_from_the_drawn_output_of_the_one_before_and_draws_anew()
    {
        var moves = Enumerable.Range(0, 2000).Select(seed =>
        {
            var stage = Walk with { Epochs = 1, Output = OutputIterate.Drawn, Seed = seed };
            List<double> ends = [];
            double second = (stage with { Stages = 2 }).Minimize(new Ramp(5), [0], state =>
            {
                ends.Add(state.Point.Span[0]);
                return true;
            }).Point.Span[0];

            double first = Output(stage);
            Assert.Equal([-4, first - 4], ends);
            return (first, second - first);
        });

        Checks.Uniform(moves, outcomes: 16);
    }

    [Fact]
    public void Momentum_is_the_heavy_ball_and_carries_over_epochs() =>
        Assert.Equal(-(1 + 1.5 + 1.75), Output(Walk with { Schedule = new Schedule(1), Momentum = 0.5 }));

    [Fact]
    public void The_seed_decides_the_run()
    {
        static double[] Run(int seed) => (Walk with { StepSize = 0.1, Seed = seed }).Minimize(new Waves(20), Waves.Start).Point.ToArray();

        Assert.Equal(Run(-1), Run(-1));
        Assert.NotEqual(Run(1), Run(2));
    }

    [Fact]
    public void The_callback_keeps_what_it_is_shown_and_can_end_all_stages()
    {
        List<OptimizerResult> seen = [];
        var result = (Walk with { Stages = 5 }).Minimize(new Ramp(5), [0], state =>
        {
            seen.Add(state);
            return state.Epochs < 2;
        });

        Assert.Equal(
            [(-4, 1, 8), (-8, 2, 16), (-8, 2, 16)],
            seen.Append(result).Select(state => (state.Point.Span[0], state.Epochs, state.GradientEvaluations)));
    }

    [Fact]
    public void Cancellation_does_not_wait_for_the_epoch_to_end()
    {
        var sum = new Ramp(5);
        Assert.Throws<OperationCanceledException>(() => Walk.Minimize(sum, [0], cancellationToken: new CancellationToken(canceled: true)));
        Assert.InRange(sum.Calls, 0, 2);
    }

    [Fact]
    public void Divergence_is_an_error_that_names_the_step() =>
        Assert.Contains("StepSize", Assert.Throws<ArithmeticException>(() => Output(Walk with { StepSize = double.MaxValue })).Message);

    [Fact]
    public void Bad_arguments_are_refused_by_name()
    {
        static void Refused(string name, Func<object> make) => Assert.Equal(name, Assert.ThrowsAny<ArgumentException>(make).ParamName);

        Refused("Schedule", () => Walk with { Schedule = null });
        Assert.All([0, -1, double.NaN, double.PositiveInfinity], step => Refused("StepSize", () => Walk with { StepSize = step }));
        Assert.All([-0.1, 1, double.NaN], momentum => Refused("Momentum", () => Walk with { Momentum = momentum }));
        Refused("Epochs", () => Walk with { Epochs = 0 });
        Refused("Stages", () => Walk with { Stages = 0 });
        Refused("Output", () => Walk with { Output = (OutputIterate)3 });
        Refused("sum", () => Walk.Minimize(null, [0]));
        Refused("sum", () => Walk.Minimize(new Ramp(0), [0]));
        Refused("start", () => Walk.Minimize(new Ramp(1), []));
        Refused("start", () => Walk.Minimize(new Ramp(1), [double.NaN]));
        Refused("count", () => SnvrgOptimizer.ForStationaryPoint(0, 1, 1, 1, 1));
        Refused("smoothness", () => SnvrgOptimizer.ForStationaryPoint(9, 0, 1, 1, 1));
        Refused("variance", () => SnvrgOptimizer.ForStationaryPoint(9, 1, double.NaN, 1, 1));
        Refused("initialGap", () => SnvrgOptimizer.ForStationaryPoint(9, 1, 1, -1, 1));
        Refused("accuracy", () => SnvrgOptimizer.ForStationaryPoint(9, 1, 1, 1, 0));
        Refused("accuracy", () => SnvrgOptimizer.ForGradientDominated(9, 1, 1, 1, 0, 1));
        Refused("dominance", () => SnvrgOptimizer.ForGradientDominated(9, 1, 1, 1, 1, 0));
    }

    private static double Output(SnvrgOptimizer optimizer, Ramp sum = null) => optimizer.Minimize(sum ?? new Ramp(5), [0]).Point.Span[0];
}
