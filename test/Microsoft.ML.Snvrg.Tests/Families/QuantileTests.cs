using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Tests.EveryTrainer;

namespace Microsoft.ML.Snvrg.Tests.Families;

public class QuantileTests
{
    private readonly Random _random = new(1);

    [Theory]
    [InlineData("linear regression", 0.05f, 0.02)]
    [InlineData("linear regression", 0.5f, 0.08)]
    [InlineData("linear regression", 0.9f, 0.2)]
    [InlineData("network regression", 0.05f, 0.06)]
    [InlineData("network regression", 0.9f, 0.3)]
    public void The_prediction_is_the_quantile_of_skewed_noise_that_grows_with_a_feature(string name, float level, double tolerance)
    {
        Examples train = Draw(4000), test = Draw(4000);

        var run = new Subject(name).Fit(train, options =>
        {
            options.GetType().GetProperty("Loss").SetValue(options, RegressionLoss.Quantile);
            options.GetType().GetProperty("Quantile").SetValue(options, level);
        });

        double Truth(float[] x) => 100 + (3 * x[1]) - ((1 + x[0]) * Math.Log(1 - level));
        float[] scores = test.Scores(run.Model);
        double pinball = scores.Zip(test.Labels, (score, label) => Math.Max(level * (label - score), (level - 1) * (label - score)))
            .Average();
        Assert.InRange(scores.Zip(test.Features, (score, x) => Math.Abs(score - Truth(x))).Average(), 0, tolerance);
        Assert.Equal(level, train.Scores(run.Model).Zip(train.Labels, (score, label) => label <= score ? 1.0 : 0).Average(), 0.002);
        Assert.Equal(1, run.Report.LeftOutLoss.Value / pinball, 0.12);
        Assert.Empty(run.Warnings);
    }

    [Fact]
    public void A_path_selects_the_features_that_move_the_quantile()
    {
        var rows = Draw(2000).Map(x => [.. x, .. Enumerable.Range(0, 20).Select(_ => Examples.Normal(_random))]);
        var options = new SnvrgRegressionTrainer.Options { Loss = RegressionLoss.Quantile, Quantile = 0.8f, Penalty = Penalty.Mcp };

        var path = new MLContext(0).Regression.Trainers.Snvrg(options).FitPath(rows.View());

        Assert.Equal([0, 1], path.Best.Model.Model.Weights.Index().Where(weight => weight.Item != 0).Select(weight => weight.Index));
    }

    private Examples Draw(int count) => Examples.Of(LearningTask.Regression, count, _ =>
    {
        float[] x = [2 * _random.NextSingle(), _random.NextSingle()];
        return (x, 100 + (3 * x[1]) - ((1 + x[0]) * MathF.Log(1 - _random.NextSingle())));
    });
}
