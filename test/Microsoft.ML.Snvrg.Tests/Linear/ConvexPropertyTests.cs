using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Tests.Linear;

/// <summary>Draws awkward columns and labels, and holds each convex fit to a plain solver.</summary>
public class ConvexPropertyTests
{
    private const int Trials = 60;
    private const double MaxGap = 0.005;
    private const double NegligibleLogLoss = 0.02;

    [Theory]
    [InlineData("Logistic")]
    [InlineData("Softmax")]
    [InlineData("Squared")]
    [InlineData("Huber")]
    public void A_converged_fit_is_at_the_optimum_and_any_other_warns_and_is_seldom_short_of_it(string loss)
    {
        var gaps = new List<string>();
        int shortOfOptimum = 0;
        for (int seed = 0; seed < Trials; seed++)
        {
            var random = new Random(seed);
            var (task, options) = PlainObjective.OptionsFor(loss);
            var data = Draw(task, random);
            (options.Penalty, options.L2Regularization, options.PrintWarnings) = (Penalty.None, MathF.Pow(10, -random.Next(2, 7)), false);

            // Repeats leave the objective as it is, and make the rows so many that the run may stop within its statistical error.
            var run = options.Fit(seed % 2 == 0
                ? data
                : data.Pick(Enumerable.Range(0, data.Count * (1 + (1000 / data.Count))).Select(i => i % data.Count)));

            double l2 = options.L2Regularization.Value;
            double least = PlainSolver.Minimize(loss, data, l2).Objective;
            double gap = (PlainSolver.Objective(loss, data, l2, run.Model.Parameters()) - least)
                / (least + (task == LearningTask.Regression ? 0 : NegligibleLogLoss));
            if (run.Report.StopReason is not (StopReason.Converged or StopReason.SingleClass))
                Assert.NotEmpty(run.Warnings);
            if (run.Report.StopReason == StopReason.Converged && !(gap <= MaxGap))
                gaps.Add($"Seed {seed} converged with a gap of {gap:G2}.");
            shortOfOptimum += gap > MaxGap ? 1 : 0;
        }

        Assert.Equal("", string.Join('\n', gaps));
        Assert.InRange(shortOfOptimum, 0, Trials / 20);
    }

    private static Examples Draw(LearningTask task, Random random)
    {
        int count = random.Next(40, 300), width = random.Next(1, 5);
        float Normal() => Examples.Normal(random);
        float[][] causes = [.. Enumerable.Range(0, width).Select(_ => Enumerable.Range(0, count).Select(_ => Normal()).ToArray())];
        var columns = new List<float[]>();
        foreach (float[] z in causes)
        {
            float unit = MathF.Pow(10, random.Next(-3, 5)), sentinel = random.GetItems([-9999f, 99_999f, 1e7f], 1)[0];
            int sentinelRow = columns.Count;
            columns.Add(random.Next(7) switch
            {
                0 => [.. z.Select(value => unit * value)],
                1 => [.. z.Select(value => unit * (300 + value))],
                2 => [.. z.Select(value => MathF.Exp(3 * value))],
                3 => [.. z.Select((value, i) => i == sentinelRow ? sentinel : value)],
                4 => [.. z.Select(value => value > 1.8f ? unit : 0)],
                5 => [.. z.Select((value, i) => (100 * causes[0][i]) + value)],
                _ => [.. z.Select(value => value > 0.5f ? MathF.Round(MathF.Exp(value)) : 0)],
            });
        }

        float noise = MathF.Pow(10, random.Next(-2, 1)),
            shift = random.Next(3) == 0 ? 1.5f * MathF.Sqrt(width) : 0,
            labelUnit = MathF.Pow(10, random.Next(0, 4));
        int shape = random.Next(4);
        float Label(float score, int i) =>
            task != LearningTask.Regression ? Examples.LabelOf(task, score - shift) : labelUnit * shape switch
            {
                0 => score,
                1 => MathF.Exp(score),
                2 => score > 1 ? 1 : 0,
                _ => i % 37 == 1 ? 1000 : score,
            };
        return new(
            task,
            [.. Enumerable.Range(0, count).Select(i => columns.Select(column => column[i]).Concat(new float[3]).ToArray())],
            [.. Enumerable.Range(0, count).Select(i => Label(causes.Sum(z => z[i]) + (noise * Normal()), i))])
        {
            Sparse = random.Next(2) == 0,
            Weights = random.Next(3) == 0 ? [.. Enumerable.Range(0, count).Select(_ => 0.1f * MathF.Exp(Normal()))] : null,
        };
    }
}
