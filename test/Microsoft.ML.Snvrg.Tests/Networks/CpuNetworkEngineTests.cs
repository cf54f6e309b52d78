using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Optimization;
using static Microsoft.ML.Snvrg.Tests.Networks.EngineRig;

namespace Microsoft.ML.Snvrg.Tests.Networks;

public class CpuNetworkEngineTests
{
    private static readonly NetworkStep AdamW = new(
        Rate: 0.002f, Shrink: 0.999f, L2: 0, FirstDecay: 0.9f, FirstWeight: 0.1f, Adaptive: true, SecondDecay: 0.99f, Epsilon: 1e-8f);

    [Theory]
    [InlineData(4, false, 0f)]
    [InlineData(8, true, 1e-3f)]
    [InlineData(16, false, 1e-3f)]
    [InlineData(16, true, 0f)]
    public void A_step_follows_its_formula(int lanes, bool adaptive, float epsilon)
    {
        var problem = new RandomProblem(1, rows: 1, Network.LeNet(1, 20, 20));
        var step = new NetworkStep(
            Rate: 0.1f, Shrink: 0.98f, L2: 0.03f, FirstDecay: 0.8f, FirstWeight: 0.3f, adaptive, SecondDecay: 0.95f, epsilon);
        int count = problem.Architecture.ParameterCount;
        float[] x = problem.Draw(count, 1),
            g = problem.Draw(count, 1),
            m = problem.Draw(count, 1),
            s = [.. problem.Draw(count, 1).Select(value => 1.1f + value)];
        using var rig = new EngineRig(problem, threads: 2, lanes);
        AlignedBuffer point = rig.Vector(x), estimate = rig.Vector(g), first = rig.Vector(m), second = rig.Vector(s);

        rig.Engine.Step(point, estimate, first, second, step);

        var (newX, newM, newS) = (rig.Host(point), rig.Host(first), rig.Host(second));
        Assert.Equal(g, rig.Host(estimate));
        for (int i = 0; i < count; i++)
        {
            double gradient = g[i] + (0.03 * x[i]), moment = (0.8 * m[i]) + (0.3 * gradient);
            double square = adaptive ? (0.95 * s[i]) + (0.05 * gradient * gradient) : s[i];
            Assert.Equal(moment, newM[i], 1e-6);
            Assert.Equal(square, newS[i], 1e-6);
            Assert.Equal((0.98 * x[i]) - (0.1 * moment / (adaptive ? Math.Sqrt(square) + epsilon : 1)), newX[i], 1e-6);
        }
    }

    [Fact]
    public void What_decays_reaches_zero_without_becoming_denormal()
    {
        var problem = new RandomProblem(1, rows: 1, Network.Mlp(3));
        using var rig = new EngineRig(problem);
        float[] ones = [.. Enumerable.Repeat(1f, rig.Engine.Dimension)];
        AlignedBuffer[] vectors = [rig.Vector(ones), rig.Vector(ones), rig.Vector(ones)];
        for (int i = 0; i < 200; i++)
        {
            rig.Engine.Step(
                vectors[0],
                rig.Engine.NewVector(),
                vectors[1],
                vectors[2],
                AdamW with { Shrink = 0.5f, FirstDecay = 0.5f, SecondDecay = 0.5f, L2 = 1e-20f });
            Assert.DoesNotContain(vectors.SelectMany(rig.Host), float.IsSubnormal);
        }

        Assert.All(vectors.SelectMany(rig.Host), value => Assert.Equal(0, value));
    }

    [Theory]
    [InlineData(
        "Input(1,16,16) Convolution(6,5,1,0) Relu() MaxPool(2,2) Convolution(16,3,1,1) Relu() MaxPool(2,2) Dense(120) Relu() Dropout(0.2) "
        + "Dense(84) Relu()")]
    [InlineData("Input(3,9,11) Convolution(40,3,2,1) Tanh() Dropout(0.1) Convolution(37,3,1,1) AveragePool(2,1) Dense(9)")]
    [InlineData(
        "Input(3,6,6) Convolution(32,3,1,1) MaxPool(2,2) GroupNorm(4) Relu() Convolution(32,3,1,1) GroupNorm(4) Relu() Residual(3)")]
    [InlineData("Input() Dense(301) Relu() Dense(77) Tanh()")]
    public void Training_gives_the_same_bits_on_any_number_of_threads(string definition)
    {
        var problem = new RandomProblem(1, rows: 300, new Network(definition));
        float[] start = problem.DrawPoint();
        (int[] Bits, (double, long) Loss, (double, double) Validation) Train(int threads)
        {
            using var rig = new EngineRig(problem, threads);
            var x = rig.Vector(start);
            var (epoch, rule) = (new Epoch<AlignedBuffer>(rig.Engine) { Damping = 0.5f }, new AdamWRule(rig.Engine));
            for (ulong seed = 0; seed < 2; seed++)
                epoch.Run(x, Nested(150, 71, 5), rule, seed);
            return ([.. rig.Host(x).Select(BitConverter.SingleToInt32Bits)], rig.Engine.TakeTrainingLoss(), rig.Engine.Validate(
                x, problem, () => { }));
        }

        var alone = Train(1);
        Assert.NotEqual(start.Select(BitConverter.SingleToInt32Bits), alone.Bits);
        foreach (var shared in new[] { Train(2), Train(3) })
        {
            Assert.Equal(alone.Bits, shared.Bits);
            Assert.Equal((alone.Loss, alone.Validation), (shared.Loss, shared.Validation));
        }
    }

    [Theory]
    [InlineData(1, false)]
    [InlineData(2, false)]
    [InlineData(2, true)]
    public void An_epoch_allocates_nothing(int threads, bool isResNetWithMuon)
    {
        var network = isResNetWithMuon
            ? Network.Input(3, 8, 8).Convolution(32, 3, padding: 1).MaxPool(2).GroupNorm(4).Relu().Convolution(32, 3, padding: 1)
                .Residual(1)
            : Network.Input(3, 16, 16).Convolution(6, 3, padding: 1).Relu().MaxPool(2).Convolution(9, 2).Tanh().AveragePool(2).MaxPool(2, 1)
                .Dropout(0.2f).Dense(200).Relu();
        using var rig = new EngineRig(new RandomProblem(1, rows: 200, network), threads);
        var x = rig.Vector(new RandomProblem(1, rows: 1, network).DrawPoint());
        var (epoch, rule, schedule) = (
            new Epoch<AlignedBuffer>(rig.Engine), new AdamWRule(rig.Engine, matrixRate: isResNetWithMuon ? 0.002f : 0), Nested(150, 33, 1));

        // The least of several, since the first builds the epoch's vectors and the runtime allocates when it recompiles.
        long least = long.MaxValue;
        for (ulong seed = 0; seed < 5; seed++)
        {
            long before = GC.GetAllocatedBytesForCurrentThread();
            epoch.Run(x, schedule, rule, seed);
            least = Math.Min(least, GC.GetAllocatedBytesForCurrentThread() - before);
        }

        Assert.Equal(0, least);
    }

    [Fact]
    public void An_empty_batch_has_no_gradient()
    {
        var problem = new RandomProblem(3, rows: 2, Network.Mlp(5));
        using var rig = new EngineRig(problem);
        float[] x = problem.DrawPoint(), coarse = problem.DrawPoint();

        Assert.Equal(new float[x.Length], rig.Gradient(Batch.Whole(0), x));
        Assert.Equal(coarse.Select(value => value / 2), rig.Correct(Batch.Whole(0), x, problem.DrawPoint(), coarse, damping: 0.5f));
        Assert.Equal((0, 0), rig.Engine.TakeTrainingLoss());
    }

    [Fact]
    public void A_large_batch_can_be_cancelled_midway_and_the_engine_still_works()
    {
        var problem = new RandomProblem(1, rows: 2000, Network.Mlp(50));
        int polls = 0, caller = Environment.CurrentManagedThreadId;
        using var rig = new EngineRig(problem, threads: 2, poll: () =>
        {
            Assert.Equal(caller, Environment.CurrentManagedThreadId);
            if (++polls == 10)
                throw new OperationCanceledException();
        });
        using var unbroken = new EngineRig(problem);
        float[] x = problem.DrawPoint();

        Assert.Throws<OperationCanceledException>(() => rig.Gradient(Batch.Whole(2000), x));
        Assert.Throws<TimeoutException>(() => rig.Engine.Validate(rig.Vector(x), problem, () => throw new TimeoutException()));
        Assert.Equal(unbroken.Gradient(Batch.Whole(2000), x), rig.Gradient(Batch.Whole(2000), x));
    }

    [Theory]
    [InlineData(0, 1000f)]
    [InlineData(1, 1000f)]
    [InlineData(0, 30f)]
    [InlineData(1, 30f)]
    public void Huge_scores_give_a_finite_loss_and_gradient(int task, float gain)
    {
        var problem = new RandomProblem(7, rows: 40, Network.Input(1, 6, 6).Convolution(3, 3).Relu().MaxPool(2), (LearningTask)task);
        using var rig = new EngineRig(problem);
        float[] x = [.. problem.DrawPoint().Select(value => gain * value)];

        Assert.All(rig.Gradient(Batch.Whole(40), x), value => Assert.True(value == 0 || float.IsNormal(value)));
        Assert.InRange(rig.Engine.TakeTrainingLoss().Sum, gain, 1e10);
    }

    [Fact]
    public void Examples_that_are_surely_right_leave_the_gradient_to_the_others()
    {
        var problem = new RandomProblem(7, rows: 30, Network.Input(1, 6, 6).Convolution(3, 3).Relu().MaxPool(2), LearningTask.Binary);
        float[] x = [.. problem.DrawPoint().Select(value => 7 * value)];
        using var rig = new EngineRig(problem);

        Assert.Contains(Enumerable.Range(0, 30), row => rig.Gradient(new Batch([row], 1), x).All(value => value == 0));
        double[] expected = new ReferenceNetwork(problem.Architecture, problem.Task).Evaluate(Widen(x), problem, Batch.Whole(30)).Gradient;
        AssertClose(problem.Architecture, expected, rig.Gradient(Batch.Whole(30), x));
    }

    private static Schedule Nested(int baseBatch, int outer, int inner) => new(baseBatch, [2, 2], [outer, inner]);

    private sealed class AdamWRule(CpuNetworkEngine engine, float matrixRate = 0) : IStepRule<AlignedBuffer>
    {
        private readonly AlignedBuffer _first = engine.NewVector();
        private readonly AlignedBuffer _second = engine.NewVector();

        public void Step(AlignedBuffer x, AlignedBuffer estimate) =>
            engine.Step(x, estimate, _first, _second, AdamW with { MatrixRate = matrixRate });
    }
}
