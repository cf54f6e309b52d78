using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Torch.Linear;
using Microsoft.ML.Snvrg.Torch.Tests.Support;

namespace Microsoft.ML.Snvrg.Torch.Tests;

public class LinearEngineTests
{
    private static readonly string[] Losses =
        [
            "sigmoid", "logistic", "softmax", "generalized", "flipped", "mistaken", "squared", "huber", "cauchy", "tukey", "poisson",
            "tweedie", "pinball",
        ];

    [SkippableTheory]
    [InlineData("cpu", false, true)]
    [InlineData("cpu", true, true)]
    [InlineData("cpu", false, false)]
    [InlineData("cpu", true, false)]
    [InlineData("lazy", false, true)]
    [InlineData("lazy", true, true)]
    [InlineData("lazy", false, false)]
    [InlineData("lazy", true, false)]
    [InlineData("cuda", false, true)]
    [InlineData("cuda", true, true)]
    [InlineData("cuda", false, false)]
    [InlineData("cuda", true, false)]
    public void The_engines_agree_on_every_loss(string device, bool sparse, bool resident)
    {
        foreach (string loss in Losses)
            Compare(device, loss, rows: 203, columns: sparse ? 301 : 13, sparse, resident);
    }

    [Theory]
    [InlineData(false, true)]
    [InlineData(true, true)]
    [InlineData(false, false)]
    [InlineData(true, false)]
    public void The_engines_agree_on_batches_of_several_pieces(bool sparse, bool resident) =>
        Compare("cpu", "generalized", rows: sparse ? 25_000 : 9_000, columns: sparse ? 301 : 150, sparse, resident);

    [SkippableTheory]
    [InlineData("cpu")]
    [InlineData("lazy")]
    [InlineData("cuda")]
    public void The_engines_agree_on_the_step_for_every_penalty_and_metric(string device)
    {
        foreach (string loss in new[] { "logistic", "softmax" })
        {
            using var problem = new LinearCase(loss, rows: 5, columns: 31, sparse: false);
            using var ours = Rig.Engines.Linear(problem.Rows, problem.Layout, Rig.Workspace(), Rig.Device(device));
            using var twin = new CpuLinearEngine(problem.Rows, problem.Layout, Rig.Workspace());
            var cases = from p in (string[])["saturating", "l1", "mcp", "scad", "log-sum"]
                        from k in (string[])["full", "diagonal", "low rank"]
                        select (p, k);
            foreach (var (penalty, kind) in cases.Append(("saturating", "joint")))
            {
                var joint = kind == "joint" ? problem.DrawJointFactor() : null;
                var (regularizer, preconditioners, x, estimate) =
                    (problem.DrawRegularizer(penalty), problem.DrawMetrics(kind), problem.DrawPoint(), problem.DrawPoint());
                float[] Step<T>(ILinearEngine<T> engine)
                {
                    var (point, direction) = (engine.Vector(x), engine.Vector(estimate));
                    engine.SetObjective(problem.Loss, regularizer);
                    engine.Precondition(preconditioners, joint);
                    engine.StepSize = 0.7f;
                    engine.Step(point, direction);
                    Assert.Equal(estimate, engine.Values(direction));
                    return engine.Values(point);
                }

                float[] expected = Step(twin), actual = Step(ours);
                Rig.AssertClose(expected, actual, 1e-5, $"{penalty}, {kind}");
                Assert.Equal(expected.Select(value => value == 0), actual.Select(value => value == 0));
            }
        }
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Evaluate_is_as_good_as_double_precision(bool sparse)
    {
        using var problem = new LinearCase("logistic", rows: 50_000, columns: sparse ? 301 : 9, sparse);
        float[] x = problem.DrawPoint(), features = new float[x.Length];
        var (loss, gradient) = (0.0, new double[x.Length]);
        for (int i = 0; i < problem.Rows.Count; i++)
        {
            var (label, weight) = problem.Rows.Read(i, features);
            features[problem.Layout.Bias] = 1;
            double sign = (2 * label) - 1, margin = 0;
            for (int j = 0; j < x.Length; j++)
                margin += sign * x[j] * features[j];
            loss += weight * Math.Log(1 + Math.Exp(-margin)) / problem.Rows.Count;
            double slope = -weight * sign / (1 + Math.Exp(margin)) / problem.Rows.Count;
            for (int j = 0; j < x.Length; j++)
                gradient[j] += slope * features[j];
        }

        using var engine = Rig.Engines.Linear(problem.Rows, problem.Layout, Rig.Workspace(), default);
        var (actualLoss, actual) = Evaluate(engine, problem, x);
        Assert.Equal(loss, actualLoss, 1e-12);
        Rig.AssertClose([.. gradient.Select(value => (float)value)], actual, 1.2e-7);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Spilled_rows_are_scanned_and_batches_come_from_the_pool(bool sparse)
    {
        int columns = sparse ? 301 : 13;
        using LinearCase spilled = new("softmax", 20_000, columns, sparse, residentBytes: 300_000),
            pool = new("softmax", 90, columns, sparse);
        using var ours = Rig.Engines.Linear(spilled.Rows, spilled.Layout, Rig.Workspace(), default);
        using var twin = new CpuLinearEngine(spilled.Rows, spilled.Layout, Rig.Workspace());
        float[] x = spilled.DrawPoint();
        Assert.True(spilled.Rows.IsSpilled);
        ours.DrawFrom(pool.Rows);
        twin.DrawFrom(pool.Rows);
        Rig.AssertClose(Evaluate(twin, spilled, x).Gradient, Evaluate(ours, spilled, x).Gradient, 1e-5);
        Assert.Equal(90, ours.Count);
        Rig.AssertClose(twin.GradientAt(Rig.Draw(90, 20), x), ours.GradientAt(Rig.Draw(90, 20), x), 1e-5);

        long before = Rig.LiveTensors();
        ours.DrawFrom(pool.Rows);
        Assert.Equal(before, Tensor.TotalCount);
    }

    [Fact]
    public void A_million_sparse_columns_stay_on_the_device_within_a_small_budget()
    {
        using var problem = new LinearCase("logistic", rows: 5_000, columns: 1 << 20, sparse: true);
        using var ours = (TorchLinearEngine)Rig.Engines.Linear(problem.Rows, problem.Layout, Rig.Workspace(budget: 4 << 20), default);
        using var twin = new CpuLinearEngine(problem.Rows, problem.Layout, Rig.Workspace());
        float[] x = problem.DrawPoint();
        Rig.AssertClose(Evaluate(twin, problem, x).Gradient, Evaluate(ours, problem, x).Gradient, 1e-5);
        Assert.True(ours.Rows.IsResident);
    }

    [Fact]
    public void With_no_rows_the_loss_and_the_gradient_are_zero()
    {
        using var problem = new LinearCase("softmax", rows: 0, columns: 4, sparse: false);
        using var engine = Rig.Engines.Linear(problem.Rows, problem.Layout, Rig.Workspace(), default);
        var (loss, gradient) = Evaluate(engine, problem, problem.DrawPoint());
        Assert.Equal(0, loss);
        Assert.All(gradient, value => Assert.Equal(0, value));
    }

    private static (double Loss, float[] Gradient) Evaluate<T>(ILinearEngine<T> engine, LinearCase problem, float[] x)
    {
        var gradient = engine.Vector(x);
        engine.SetObjective(problem.Loss, problem.DrawRegularizer("l1"));
        return (engine.Evaluate(engine.Vector(x), gradient), engine.Values(gradient));
    }

    private static void Compare(string device, string loss, int rows, int columns, bool sparse, bool resident)
    {
        using var problem = new LinearCase(loss, rows, columns, sparse);
        using var ours = (TorchLinearEngine)Rig.Engines.Linear(
            problem.Rows, problem.Layout, Rig.Workspace(resident ? 1L << 32 : 0), Rig.Device(device));
        using var twin = new CpuLinearEngine(problem.Rows, problem.Layout, Rig.Workspace());
        Assert.Equal((sparse, resident), (ours.Rows.IsSparse, ours.Rows.IsResident));

        float[] x = problem.DrawPoint(), reference = problem.DrawPoint(), coarse = [.. problem.DrawPoint().Select(value => 0.01f * value)];
        var (expected, actual) = (Evaluate(twin, problem, x), Evaluate(ours, problem, x));
        Assert.Equal(expected.Loss, actual.Loss, 1e-6 * expected.Loss);
        Rig.AssertClose(expected.Gradient, actual.Gradient, 1e-5, loss);
        foreach (var batch in new[] { Rig.Draw(rows, 1), Rig.Draw(rows, rows * 5 / 6), Batch.Whole(rows) })
        {
            Rig.AssertClose(twin.GradientAt(batch, x), ours.GradientAt(batch, x), 5e-5, loss);
            Rig.AssertClose(
                twin.CorrectionAt(batch, x, reference, coarse, 0.6f), ours.CorrectionAt(batch, x, reference, coarse, 0.6f), 5e-5, loss);
        }
    }
}
