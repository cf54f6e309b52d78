using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Tests.Linear;

public sealed class ObjectiveTests : IDisposable
{
    private const int Width = 37;

    private readonly WorkerTeam _team = new(2);
    private readonly RowStore _rows = new(Width);

    public static TheoryData<string> Losses => [.. PlainObjective.Losses, "Mistaken"];

    public static IEnumerable<object[]> Objectives =>
        PlainObjective.Losses.SelectMany(loss => Enum.GetValues<Penalty>().Select(penalty => new object[] { loss, penalty }));

    [Theory, MemberData(nameof(Losses))]
    public void The_gradient_and_the_correction_agree_with_finite_differences(string loss)
    {
        var (data, layout, engine) = Engine(loss);
        float[] x = RandomPoint(layout, seed: 1),
            reference = RandomPoint(layout, seed: 2),
            coarse = RandomPoint(layout, seed: 3),
            actual = new float[layout.Length];
        double[][] Model(float[] point) =>
            [.. Enumerable.Range(0, layout.Outputs).Select(output =>
                point.Skip(output * layout.Stride).Take(Width + 1).Select(value => (double)value).ToArray())];
        double MeanLoss(Examples rows, double[][] model) => PlainObjective.Loss(loss, rows, model) * rows.Weights.Average();
        float[] Differences(Examples rows, float[] point) => [.. Enumerable.Range(0, layout.Length).Select(at => at % layout.Stride > Width
            ? 0
            : (float)PlainObjective.Slope(model => MeanLoss(rows, model), Model(point), at / layout.Stride, at % layout.Stride, 1e-7))];

        Assert.Equal(MeanLoss(data, Model(x)), engine.Evaluate(x, actual), 1e-5);
        Fits.Close(Differences(data, x), actual, 1e-5);

        int[] batch = [3, 70, 11, 42, 0];
        engine.Correct(new Batch(batch, batch.Length), x, reference, coarse, damping: 0.5f, actual);
        float[] here = Differences(data.Pick(batch), x), there = Differences(data.Pick(batch), reference);
        Fits.Close(here.Select((slope, at) => slope + (0.5f * (coarse[at] - there[at]))), actual, 1e-5);
    }

    [Theory, MemberData(nameof(Objectives))]
    public void The_model_is_a_stationary_point_of_the_documented_objective_in_the_features_own_units(string loss, Penalty penalty)
    {
        var (task, options) = PlainObjective.OptionsFor(loss);
        var data = Examples.Draw(task, 120, width: 6, noise: 1).Map(x =>
            [3 * x[0] + 2, x[1] / 2, x[2], x[3] + x[0], x[4] / 5, x[5] > 1 ? 1 : 0]);
        data = data with { Weights = [.. data.Labels.Select((_, i) => 0.5f + i % 3)] };
        (options.Penalty, options.PenaltyStrength, options.L2Regularization, options.Tolerance) = (penalty, 0.01f, 0.002f, 5e-6f);

        var run = options.Fit(data);

        double[][] model = run.Model.Parameters();
        double Value(double[][] at) => PlainObjective.Value(loss, options, data, at);
        Assert.Empty(run.Warnings);
        Assert.Equal(Value(model), run.Report.Objective, 1e-5);
        foreach (var (output, index) in model.SelectMany((w, output) => w.Select((_, index) => (output, index))))
            Assert.All([1e-7, -1e-7], step => Assert.InRange(PlainObjective.Slope(Value, model, output, index, step), -1e-4, 1));
    }

    [Theory]
    [InlineData("Logistic")]
    [InlineData("Softmax")]
    public void An_epoch_allocates_nothing(string loss)
    {
        var (_, layout, engine) = Engine(loss);
        engine.Precondition([.. Enumerable.Repeat(
            new OutputPreconditioner(new float[layout.Stride], new float[layout.Stride], 1, FactorRows.Triangle(Width), 1),
            layout.Outputs)]);
        var (epoch, schedule, x) = (new Epoch<float[]>(engine), Schedule.Geometric(64, 4), engine.NewVector());
        epoch.Run(x, schedule, engine, seed: 0);

        long before = GC.GetAllocatedBytesForCurrentThread();
        epoch.Run(x, schedule, engine, seed: 1);

        Assert.Equal(before, GC.GetAllocatedBytesForCurrentThread());
    }

    [Theory]
    [InlineData(1)]
    [InlineData(7)]
    [InlineData(50)]
    public void The_inverse_factor_inverts_the_matrix(int order)
    {
        float[][] rows = Examples.Draw(LearningTask.Regression, 3 * order, order).Features;
        float Entry(int i, int j) => rows.Sum(row => row[i] * row[j]);
        var factor = FactorRows.Triangle(order);
        for (int i = 0; i < order; i++)
            Enumerable.Range(0, i + 1).Select(j => Entry(i, j)).ToArray().CopyTo(factor[i]);

        Assert.True(Cholesky.TryInvertFactor(factor, order, () => { }));

        for (int j = 0; j < order; j++)
        {
            float[] column = [.. Enumerable.Range(0, Simd.Pad(order)).Select(i => i < order ? Entry(i, j) : 0)],
                solved = new float[column.Length];
            factor.AddProjections(column, 1, solved);
            Fits.Close(solved.Select((_, i) => i == j ? 1f : 0), solved, 1e-4);
        }
    }

    public void Dispose()
    {
        _team.Dispose();
        _rows.Dispose();
    }

    private static float[] RandomPoint(Layout layout, int seed) =>
        new Random(seed) is var random
            ? [.. Enumerable.Range(0, layout.Length).Select(at => at % layout.Stride > Width ? 0 : 0.3f * Examples.Normal(random))]
            : null;

    /// <summary>Weighted rows, of which half are stored dense and half sparse.</summary>
    private (Examples Data, Layout Layout, CpuLinearEngine Engine) Engine(string loss)
    {
        var (task, options) = PlainObjective.OptionsFor(loss == "Mistaken" ? "Softmax" : loss);
        var family = loss == "Mistaken" ? Classification.Softmax.With(new Mistakes(rate: 0.3, PlainObjective.Chances)) : options.Family;
        var data = Examples.Draw(task, 75, Width);
        data = data with
        {
            Features = [.. data.Features.Select((x, i) => x.Select(value => i % 2 == 0 || value > 1 ? value : 0).ToArray())],
            Weights = [.. data.Labels.Select((_, i) => 0.5f + i % 3)],
        };
        var packer = new RowPacker(_rows);
        for (int i = 0; i < data.Count; i++)
            Assert.True(packer.TryAdd(data.Labels[i], data.Weights[i], data.Features[i], []));
        _rows.Seal();

        var layout = new Layout(Width, task == LearningTask.Multiclass ? 3 : 1);
        var engine = new CpuLinearEngine(_rows, layout, new Workspace(_team, SingleProcess.Instance, () => { }, long.MaxValue));
        engine.SetObjective(
            family.Loss(PlainObjective.ResidualScale),
            Regularizer.Of(new L1Penalty(0), new float[layout.Stride], new float[layout.Stride], 1));
        return (data, layout, engine);
    }
}
