using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Tests.Networks;

namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

public class RobustLossTests
{
    private static readonly ToyRow[] Test = Toy.Quadrants(1000, seed: 2);

    [Theory]
    [InlineData("Sigmoid")]
    [InlineData("GeneralizedCrossEntropy")]
    [InlineData("Cauchy")]
    public void The_engine_gives_the_loss_of_the_formula_and_its_gradient(string name)
    {
        var (task, loss) = name switch
        {
            "Sigmoid" => (LearningTask.Binary, (Family)Classification.Of(BinaryLoss.Sigmoid)),
            "Cauchy" => (LearningTask.Regression, Gaussian.Of(RegressionLoss.Cauchy)),
            _ => (LearningTask.Multiclass, Classification.Of(MulticlassLoss.GeneralizedCrossEntropy)),
        };
        var problem = new RandomProblem(1, rows: 9, Network.Input(1, 1, 3).Dense(4).Tanh(), task);
        double Formula(double[] x) => Enumerable.Range(0, problem.Count).Average(row =>
        {
            double[] outputs = new ReferenceNetwork(problem.Architecture, task).Outputs(x, problem.Features[row]);
            var (label, weight) = problem.Read(row, new float[problem.Width]);
            return weight * task switch
            {
                LearningTask.Binary => 1 / (1 + Math.Exp(((2 * label) - 1) * outputs[0])),
                LearningTask.Regression => 2.385 * 2.385 / 8 * Math.Log(1 + Math.Pow((outputs[0] - label) / (2.385 / 2), 2)),
                _ => (1 - Math.Pow(Math.Exp(outputs[(int)label]) / outputs.Sum(Math.Exp), 0.7)) / 0.7,
            };
        });

        using var rig = new EngineRig(problem);
        rig.Engine.Loss = loss.Loss(0.5f);
        float[] point = problem.DrawPoint();
        double Moved(int i, double step) => Formula([.. point.Select((value, j) => j == i ? value + step : value)]);
        EngineRig.AssertClose(
            problem.Architecture,
            [.. point.Select((_, i) => (Moved(i, 1e-6) - Moved(i, -1e-6)) / 2e-6)],
            rig.Gradient(Batch.Whole(problem.Count), point));
        Assert.Equal(Formula(EngineRig.Widen(point)), rig.Engine.Validate(rig.Vector(point), problem, () => { }).Loss, 1e-5);
    }

    [Theory]
    [InlineData(RegressionLoss.Huber, 100)]
    [InlineData(RegressionLoss.Cauchy, 100)]
    [InlineData(RegressionLoss.Tukey, 100)]
    [InlineData(RegressionLoss.Tukey, 1e30f)]
    public void Wild_labels_leave_a_regression_nearly_as_it_was(RegressionLoss loss, float wild)
    {
        // Uniform noise of standard deviation 0.058, and a tenth of the labels far off.
        var random = new Random(3);
        ToyRow[] rows = [.. Toy.Quadrants(1500).Select((row, i) =>
            row with { Number = i % 10 == 0 ? wild * random.NextSingle() : row.Number + (0.2f * (random.NextSingle() - 0.5f)) })];
        var fitted = Toy.Fit(new SnvrgNetworkRegressionTrainer.Options { Loss = loss }, rows);
        Assert.InRange(fitted.Error(Test), 0, 0.02);
        Assert.InRange(fitted.Report.ResidualScale.Value, 0.05, 0.12);
        Assert.Equal($"{loss}", fitted.Report.Loss);
    }

    [Theory]
    [InlineData("binary")]
    [InlineData("multiclass")]
    public void A_bounded_loss_errs_less_on_wrong_labels_than_the_usual_one(string task)
    {
        var random = new Random(3);
        ToyRow[] rows = [.. Toy.Quadrants(2000).Select(row =>
            random.Next(4) > 0 ? row : row with { Flag = !row.Flag, Key = (row.Key + (uint)random.Next(1, 4)) % 4 })];
        SnvrgNetworkOptions robust = task == "binary"
            ? new SnvrgNetworkBinaryTrainer.Options { Loss = BinaryLoss.Sigmoid }
            : new SnvrgNetworkTrainer.Options { Loss = MulticlassLoss.GeneralizedCrossEntropy };
        Assert.InRange(Toy.Fit(robust, rows).Error(Test), 0, Toy.Fit(Toy.Options(task), rows).Error(Test));
    }

    [Fact]
    public void A_bounded_loss_does_not_give_up_on_a_small_class()
    {
        static ToyRow[] Corner(ToyRow[] rows) =>
            [.. rows.Select(row => row with { Flag = row.Features[0] > 0.6f && row.Features[1] > 0.6f })];

        // Always saying false errs on 4%.
        Assert.InRange(
            Toy.Fit(new SnvrgNetworkBinaryTrainer.Options { Loss = BinaryLoss.Sigmoid }, Corner(Toy.Quadrants(1000))).Error(Corner(Test)),
            0,
            0.015);
    }

    [Fact]
    public void A_network_that_only_predicts_the_largest_class_is_warned_of()
    {
        var ml = new MLContext(1);
        var log = new List<string>();
        ml.Log += (_, message) => log.Add(message.RawMessage);
        var options = new SnvrgNetworkBinaryTrainer.Options { Network = Network.Input(), Loss = BinaryLoss.Sigmoid };

        // A tenth of the rows at each point are true, so not even chance can link the label to the features.
        Toy.Trainer(ml, options).Fit(ml.View([.. Enumerable.Range(0, 1000).Select(i => Test[i / 10] with { Flag = i % 10 == 0 })]));
        Assert.Contains(log, line => line.Contains("no better than a constant"));
    }

    [Theory]
    [InlineData(0.1)]
    [InlineData(0.8)]
    public void A_run_that_is_broken_in_either_stage_resumes_to_the_same_bits_within_its_budget(double completion)
    {
        using var file = new ScratchFile();
        var rows = Toy.Quadrants(2100);
        static SnvrgNetworkRegressionTrainer.Options Options(string path) =>
            new()
            {
                Network = Network.Mlp(8),
                Loss = RegressionLoss.Tukey,
                MaximumNumberOfPasses = 12,
                CheckpointPath = path,
                CheckpointIntervalInSeconds = 0,
            };
        var broken = Options(file.Path);
        broken.Progress = Watcher.FailAt(completion);
        Assert.Throws<OperationCanceledException>(() => Toy.Fit(broken, rows));

        var resumed = Toy.Fit(Options(file.Path), rows, seed: 99);
        Assert.Equal(Toy.Fit(Options(null), rows).Bytes, resumed.Bytes);
        Assert.InRange(resumed.Report.Passes, 11, 12);
    }

    [Theory]
    [InlineData(BinaryLoss.Logistic)]
    [InlineData(BinaryLoss.Auto)]
    public void Naming_the_usual_loss_changes_nothing(BinaryLoss loss) =>
        Assert.Equal(
            Toy.Fit(Toy.Options("binary"), Test[..150]).Bytes,
            Toy.Fit(new SnvrgNetworkBinaryTrainer.Options { Loss = loss }, Test[..150]).Bytes);
}
