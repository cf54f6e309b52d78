using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Linear.Sparse;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Tests.Linear;

public class SparseStepTests
{
    public static TheoryData<string> Losses => [.. PlainObjective.Losses];

    [Theory]
    [InlineData(1, 3)]
    [InlineData(2, 3)]
    [InlineData(3, 3)]
    [InlineData(1, 2)]
    [InlineData(2, 2)]
    [InlineData(3, 2)]
    [InlineData(4, 2)]
    public void An_epoch_ends_where_plain_steps_on_every_weight_do(int levels, int innermostLoop)
    {
        const float Step = 0.1f;
        var data = WideRows.LikeText(LearningTask.Binary, count: 90, width: 200);
        var schedule = new Schedule(
            Schedule.AllRows,
            [.. Enumerable.Repeat(3, levels - 1), innermostLoop],
            [.. Enumerable.Range(0, levels).Select(level => 70 >> (2 * level))]);
        using var team = new WorkerTeam(1);
        using var rows = new RowStore(data.Width);
        var packer = new RowPacker(rows);
        Assert.All(Enumerable.Range(0, data.Count), i => Assert.True(packer.TryAdd(data.Labels[i], data.Weights[i], data.Features[i], [])));
        rows.Seal();

        var (layout, workspace) = (new Layout(data.Width, 1), new Workspace(team, SingleProcess.Instance, () => { }, long.MaxValue));
        var (scored, loss, random) =
            (new ScoredRows(rows, layout, workspace), PlainObjective.OptionsFor("Logistic").Options.Family.Loss(1), new Random(0));
        float[] start = [.. Enumerable.Range(0, layout.Length).Select(j => j > data.Width ? 0 : Examples.Normal(random))],
            slopes = scored.Products.NewLines();
        scored.Differentiate(loss, Snvrg.Losses.LossPart.Slope, start, slopes);
        float[] gradient = scored.Products.Moment<RowKernels.Plain>(slopes, 1.0 / data.Count);
        var builder = new SparsePreconditionerBuilder(scored, layout, workspace);
        var preconditioner = builder.Build(
            start, loss, Regularizer.Of(new SaturatingPenalty(0, 0), new float[layout.Stride], new float[layout.Stride], 0), _ => 1);
        var pool = new ImportancePool(data.Count);
        pool.Weigh(builder.RowCurvatures(start, loss), preconditioner.RowGains);

        var engine = new SparseEngine(rows, pool, layout, workspace);
        var (epoch, x) = (new Epoch<SparseVector>(engine), engine.NewVector());
        for (ulong seed = 0; seed < 2; seed++)
        {
            engine.Begin(new SparseEpoch(loss, scored.ScoresAt(start), slopes, gradient, preconditioner, schedule, Step));
            epoch.Run(x, schedule, engine, seed);

            var plain = new PlainSteps(data, pool, preconditioner, schedule, Step);
            double[] expected = [.. start.Take(data.Width + 1).Select(value => (double)value)];
            new Epoch<double[]>(plain).Run(expected, schedule, plain, seed);
            Assert.True(expected.Zip(start, (after, before) => Math.Abs(after - before)).Max() > 0.1);
            Fits.Close(expected.Select(value => (float)value), engine.Read(x, start), 1e-4);
        }
    }

    [Fact]
    public void The_pool_s_terms_average_to_the_rows_mean()
    {
        float[] curvatures = [.. Enumerable.Range(0, 50).Select(i => i % 7 == 0 ? 0 : 0.01f * i)],
            gains = [.. Enumerable.Range(0, 50).Select(i => 1f + (i * i % 31))];
        var pool = new ImportancePool(50);
        pool.Weigh(curvatures, gains);
        double[] shares = new double[50];

        for (int term = 0; term < pool.Count; term++)
            shares[pool.RowOf(term)] += pool.WeightOf(pool.RowOf(term)) / pool.Count;

        Assert.All(shares, share => Assert.Equal(1 / 50.0, share, 1e-7));
        Assert.InRange(pool.Leverage / pool.LeverageOfRows, 0.1, 0.7);
    }

    [Theory, MemberData(nameof(Losses))]
    public void Wide_rows_get_sparse_steps_which_reach_what_dense_ones_do(string loss)
    {
        var data = WideRows.LikeText(PlainObjective.OptionsFor(loss).Task);
        (Schedule Schedule, double Objective) Fit(Schedule schedule)
        {
            var options = PlainObjective.OptionsFor(loss).Options;
            (options.Penalty, options.PenaltyStrength, options.L2Regularization, options.Tolerance, options.Schedule) =
                (Penalty.Saturating, 1e-5f, 2e-4f, 1e-5f, schedule);
            var run = options.Fit(data);
            Assert.Equal(StopReason.Converged, run.Report.StopReason);
            return (run.Report.Schedule, PlainObjective.Value(loss, options, data, run.Model.Parameters()));
        }

        var (sparse, dense) = (Fit(null), Fit(new Schedule(Schedule.AllRows, [4], [600])));

        Assert.Equal([32, 4], sparse.Schedule.BatchSizes);
        Assert.Equal(1, sparse.Objective / dense.Objective, loss is "Tukey" ? 0.01 : 1e-4);
    }

    /// <summary>The same estimate and step for the logistic loss, on whole vectors in double precision.</summary>
    private sealed class PlainSteps(Examples data, ImportancePool pool, SparsePreconditioner preconditioner, Schedule schedule, double step)
        : IGradientOracle<double[]>, IStepRule<double[]>
    {
        public int Count => pool.Count;

        public double[] NewVector() => new double[data.Width + 1];

        public void Copy(double[] source, double[] destination) => source.CopyTo(destination, 0);

        public void Gradient(in Batch batch, double[] x, double[] estimate)
        {
            Array.Clear(estimate);
            for (int i = 0; i < data.Count; i++)
                Add(Slope(i, x) / data.Count, Row(i), estimate);
        }

        public void Correct(in Batch batch, double[] x, double[] reference, double[] coarse, float damping, double[] estimate)
        {
            coarse.CopyTo(estimate, 0);
            for (int k = 0; k < batch.Count; k++)
            {
                int i = pool.RowOf(batch[k]);
                double change = Slope(i, x) - Slope(i, reference), share = pool.WeightOf(i) / batch.Count;
                double curvature = change == 0 ? 0 : change / (Dot(Row(i), x) - Dot(Row(i), reference));
                double ownMove = schedule.StepsBetweenRefreshes(batch.Level) * step * share * curvature * Dot(Row(i), Precondition(Row(i)));
                Add(share * change / (1 + ownMove), Row(i), estimate);
            }
        }

        public void Step(double[] x, double[] estimate) => Add(-step, Precondition(estimate), x);

        private static double Dot(double[] left, double[] right) => left.Zip(right, (a, b) => a * b).Sum();

        private static void Add(double factor, double[] vector, double[] sum)
        {
            for (int j = 0; j < sum.Length; j++)
                sum[j] += factor * vector[j];
        }

        private double[] Row(int i) => [.. data.Features[i].Select(value => (double)value), 1];

        private double Slope(int i, double[] x) => data.Weights[i] * ((1 / (1 + Math.Exp(-Dot(Row(i), x)))) - data.Labels[i]);

        private double[] Precondition(double[] g)
        {
            double[] move = [.. g[..^1].Select((slope, j) => preconditioner.Diagonal[j] * (slope - (preconditioner.Mean[j] * g[^1])))];
            return
            [
                .. move,
                (preconditioner.InverseBiasCurvature * g[^1]) - move.Select((value, j) => value * preconditioner.Mean[j]).Sum(),
            ];
        }
    }
}
