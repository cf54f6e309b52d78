using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Tests.Networks;

public class NetworkModelTests
{
    public static TheoryData<int> Seeds => [.. Enumerable.Range(200, 15)];

    [Theory]
    [MemberData(nameof(Seeds))]
    public void Scores_agree_with_the_reference_on_scaled_rows(int seed)
    {
        var problem = new RandomProblem(seed, rows: 3);
        var model = ModelFor(problem);
        var (scorer, reference) = (new CompiledModel(model).CreateScorer(), new ReferenceNetwork(problem.Architecture, problem.Task));
        foreach (float[] row in problem.Features)
        {
            float[] scaled = [.. row.Select((value, i) => (value - model.Scaling.InputOffsets[i]) * model.Scaling.InputScales[i])];
            double[] expected = reference.Outputs(EngineRig.Widen(model.Parameters.ToArray()), scaled);
            Assert.All(Score(scorer, model, row), (score, i) => Assert.Equal((expected[i] * 2) + 10, score, 1e-4));
        }
    }

    [Theory]
    [InlineData(float.NaN)]
    [InlineData(float.NegativeInfinity)]
    public void A_feature_that_is_not_finite_spoils_its_own_row_only(float feature)
    {
        var problem = new RandomProblem(1, rows: 1, Network.LeNet(1, 16, 16));
        var model = ModelFor(problem);
        var scorer = new CompiledModel(model).CreateScorer();
        float[] row = problem.Features[0], before = Score(scorer, model, row);

        Assert.All(Score(scorer, model, [feature, .. row[1..]]), score => Assert.True(float.IsNaN(score)));
        Assert.Equal(before, Score(scorer, model, row));
    }

    [Fact]
    public void Many_threads_score_with_one_model()
    {
        var problem = new RandomProblem(1, rows: 200, Network.LeNet(3, 20, 20));
        var model = ModelFor(problem);
        var compiled = new CompiledModel(model);
        float[][] ScoreAll(NetworkScorer scorer) => [.. problem.Features.Select(row => Score(scorer, model, row))];

        var results = new float[4][][];
        Parallel.For(0, results.Length, i => results[i] = ScoreAll(compiled.CreateScorer()));

        Assert.All(results, scores => Assert.Equal(ScoreAll(compiled.CreateScorer()), scores));
    }

    [Fact]
    public void Scoring_allocates_nothing()
    {
        var problem = new RandomProblem(1, rows: 1, Network.LeNet(1, 28, 28).Tanh().Dropout(0.5f));
        var scorer = new CompiledModel(ModelFor(problem)).CreateScorer();
        float[] scores = new float[problem.Architecture.Outputs];
        scorer.Score(problem.Features[0], scores);

        long before = GC.GetAllocatedBytesForCurrentThread();
        scorer.Score(problem.Features[0], scores);
        Assert.Equal(before, GC.GetAllocatedBytesForCurrentThread());
    }

    [Fact]
    public void A_model_holds_only_finite_numbers_that_fit_its_layers()
    {
        var line = new Architecture(Network.Input(), 1, 1);

        Assert.Throws<ArgumentException>(() => new NetworkModel(LearningTask.Binary, line, [1, float.NaN], Scaling.None(1)));
        Assert.Throws<ArgumentException>(() => new NetworkModel(LearningTask.Binary, line, [1], Scaling.None(1)));
        Assert.Throws<ArgumentException>(() =>
            new NetworkModel(LearningTask.Regression, line, [1, 2], new Scaling([0], [1], 0, float.PositiveInfinity)));
        Assert.Throws<ArgumentException>(() =>
            new NetworkModel(LearningTask.Binary, new Architecture(Network.Input(), 1, 2), [1, 2, 3, 4], Scaling.None(1)));
        Assert.Throws<ArgumentException>(() => new CompiledModel(new NetworkModel(LearningTask.Binary, line, [1, 2], Scaling.None(1)))
            .CreateScorer()
            .Score([1, 2], new float[1]));
    }

    internal static NetworkModel ModelFor(RandomProblem problem) =>
        new(
            problem.Task,
            problem.Architecture,
            problem.DrawPoint(),
            new Scaling(problem.Draw(problem.Width, 1), problem.Draw(problem.Width, 1), OutputOffset: 10, OutputScale: 2));

    internal static float[] Score(NetworkScorer scorer, NetworkModel model, float[] row)
    {
        float[] scores = new float[model.Architecture.Outputs];
        scorer.Score(row, scores);
        return scores;
    }
}
