using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Tests.Linear;

/// <summary>Softmax where the classes are tied to each other, or are too many for every row to keep its scores.</summary>
public class ManyClassTests
{
    private const int ManyClasses = 150;

    private readonly Random _random = new(1);

    private float Normal => Examples.Normal(_random);

    [Fact]
    public void Pairs_of_classes_that_overlap_each_other_and_no_others_reach_the_optimum_in_few_passes()
    {
        const float L2 = 1e-5f;
        var rows = Examples.Of(LearningTask.Multiclass, 1200, row => ([Normal + (row % 6 / 2 * 6), Normal + (row % 2), Normal], row % 6));
        var data = rows with { Classes = 6 };

        var run = new SnvrgMulticlassTrainer.Options { Loss = MulticlassLoss.Softmax, L2Regularization = L2, Tolerance = 1e-5f }.Fit(data);

        double least = PlainSolver.Minimize("Softmax", data, L2).Objective;
        Assert.InRange(PlainSolver.Objective("Softmax", data, L2, run.Model.Parameters()) / least, 1 - 1e-6, 1 + 1e-4);
        Assert.Equal(StopReason.Converged, run.Report.StopReason);

        // A matrix for each class takes hundreds.
        Assert.InRange(run.Report.Passes, 1, 70);
    }

    [Theory]
    [InlineData(Penalty.None)]
    [InlineData(Penalty.L1)]
    public void A_budget_too_small_for_every_rows_scores_gives_as_good_a_model(Penalty penalty)
    {
        var (train, test) = Clusters(rowsOfEach: 12);

        var whole = new SnvrgMulticlassTrainer.Options { Penalty = penalty }.Fit(train);
        var small = new SnvrgMulticlassTrainer.Options { Penalty = penalty, MemoryBudgetInBytes = 8 << 20 }.Fit(train);

        Assert.Equal(1, test.Loss(small.Model) / test.Loss(whole.Model), 0.02);
        Assert.Equal(StopReason.Converged, small.Report.StopReason);
        Assert.Empty(small.Warnings);
    }

    [Fact]
    public void A_budget_too_small_for_the_fewest_scores_is_named_before_the_first_epoch()
    {
        var (epochsBefore, epochs) = (new List<int>(), 0);
        var options = new SnvrgMulticlassTrainer.Options { MemoryBudgetInBytes = 1 << 19, Progress = new Watcher(_ => epochs++) };
        var ml = new MLContext(0);
        ml.Log += (_, line) => epochsBefore.AddRange(line.Message.Contains("MemoryBudgetInBytes") ? [epochs] : []);

        ml.MulticlassClassification.Trainers.Snvrg(options).Fit(Clusters(rowsOfEach: 4).Train.View());

        Assert.Equal([0], epochsBefore);
        Assert.True(epochs > 0);
    }

    private (Examples Train, Examples Test) Clusters(int rowsOfEach)
    {
        float[][] centres = [.. Enumerable.Range(0, 20 * ManyClasses).Select(_ => Normal).Chunk(20)];
        Examples Draw() => Examples.Of(LearningTask.Multiclass, rowsOfEach * ManyClasses, row =>
            (Array.ConvertAll(centres[row % ManyClasses], centre => (0.7f * centre) + Normal), row % ManyClasses)) with
        {
            Classes = ManyClasses,
        };
        return (Draw(), Draw());
    }
}
