using Microsoft.ML.Data;
using Microsoft.ML.OnnxRuntime;
using Microsoft.ML.OnnxRuntime.Tensors;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Tests.EveryTrainer;

namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

/// <summary>What <see cref="Network.Table"/> does that an MLP does not.</summary>
public class TableNetworkTests
{
    private static readonly Subject Regression = new("network regression");

    private readonly Random _random = new(1);

    private float Normal => Examples.Normal(_random);

    [Fact]
    public void It_is_the_default_unless_the_paper_is_followed_and_takes_no_more_layers()
    {
        Assert.Equal(Network.Table(), ModelOf(Regression.Plain()).Network);
        Assert.Equal(Network.Table(), new Network("Table()"));
        var paper = Regression.Fit(Regression.Draw(), options => ((SnvrgNetworkOptions)options).Recipe = NetworkRecipe.Paper);
        Assert.Equal(Network.Mlp(), ModelOf(paper).Network);
        Assert.Contains("Network.Table() is complete", Assert.Throws<ArgumentException>(() => Network.Table().Dense(4)).Message);
    }

    [Fact]
    public void Ramps_follow_a_label_that_jumps()
    {
        Examples Draw() => Examples.Of(LearningTask.Regression, 2000, _ =>
            _random.Next(20) is var step ? ([step, Normal], (step * 7 % 3) + (0.1f * Normal)) : default);
        Examples train = Draw(), test = Draw();

        Assert.InRange(test.Loss(Regression.Fit(train).Model), 0.09, 0.13);
    }

    [Fact]
    public void Copies_of_the_rows_buy_no_more_ramps()
    {
        var rows = Regression.Draw(250);
        int Inputs(Examples train) => ModelOf(Regression.Fit(train, options => options.MaximumNumberOfPasses = 1)).Table.Encoding.Width;

        Assert.Equal(Inputs(rows), Inputs(rows.Pick(Enumerable.Range(0, 750).Select(row => row % 250))));
    }

    [Fact]
    public void It_is_as_good_as_the_line_where_a_line_is_right()
    {
        Examples train = Regression.Draw(80, width: 25, noise: 0.05f), test = Regression.Draw(1000, width: 25, noise: 0.05f, seed: 1);

        Assert.InRange(test.Loss(Regression.Fit(train).Model) / test.Loss(new Subject("linear regression").Fit(train).Model), 0, 1.1);
    }

    [Fact]
    public void A_category_of_many_useless_levels_does_little_harm()
    {
        Examples Draw(int count) => Examples.Of(LearningTask.Binary, count, _ =>
        {
            float[] x = [Normal, Normal, Normal, .. new float[1200]];
            x[3 + _random.Next(1200)] = 1;
            return (x, _random.NextDouble() < 1 / (1 + Math.Exp(x[0] + x[1] + x[2])) ? 1 : 0);
        }) with
        { Sparse = true };
        Examples train = Draw(900), test = Draw(2000);

        var model = new Subject("network binary").Fit(train).Model;

        Assert.InRange(test.Loss(model) / test.Loss(new Subject("linear binary").Fit(train).Model), 0, 1.02);
        Assert.Equal(test.Scores(model), (test with { Sparse = false }).Scores(model));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Being_missing_is_an_input_in_training_prediction_and_ONNX(bool sparse)
    {
        // The second column is 1 or missing. The third is missing only in new rows.
        Examples Draw(float third) => Examples.Of(LearningTask.Regression, 600, i => Normal is var x
            ? ([i % 4 == 0 ? float.NaN : x, i % 3 == 0 ? float.NaN : 1, third * Normal], (i % 4 == 0 ? 5 : Math.Sign(x))
                + (i % 3 == 0 ? -2 : 0))
            : default) with
        { Sparse = sparse };
        Examples train = Draw(third: 1), test = Draw(third: float.NaN);

        var run = Regression.Fit(train);

        Assert.Equal((600, 0), (run.Report.RowsUsed, run.Warnings.Length));
        Assert.InRange(test.Loss(run.Model), 0, 0.3);
        using var file = new MemoryStream();
        new MLContext().Model.ConvertToOnnx(run.Model, test.View(), file, "Score");
        using var session = new InferenceSession(file.ToArray());
        var features = new DenseTensor<float>(test.Features.SelectMany(row => row).ToArray(), [test.Count, test.Width]);
        using var results = session.Run([NamedOnnxValue.CreateFromTensor("Features", features)]);
        Assert.Equal(test.Scores(run.Model), results.Single().AsEnumerable<float>(), (ours, theirs) => Math.Abs(ours - theirs) < 1e-3);
    }

    [Fact]
    public void Members_side_by_side_give_the_model_and_the_reports_of_one_thread()
    {
        var together = Regression.Fit(Regression.Draw(), options => options.NumberOfThreads = 3);

        var alone = Regression.Plain();
        Assert.Equal(ModelOf(alone).ToBytes(), ModelOf(together).ToBytes());
        Assert.Equal(
            alone.Report.Epochs.Select(epoch => (epoch.Stage, epoch.Objective)),
            together.Report.Epochs.Select(epoch => (epoch.Stage, epoch.Objective)));
    }

    [Fact]
    public void A_damaged_or_newer_model_is_refused()
    {
        byte[] bytes = ModelOf(Regression.Plain()).ToBytes();

        Assert.Equal(bytes, TableModel.FromBytes(bytes).ToBytes());
        Assert.Throws<InvalidDataException>(() => TableModel.FromBytes(bytes[..^40]));
        bytes[8] = 2;
        Assert.Contains("version 2", Assert.Throws<InvalidDataException>(() => TableModel.FromBytes(bytes)).Message);
    }

    private static NetworkModelParameters ModelOf(Run<ITransformer> run) =>
        ((RegressionPredictionTransformer<NetworkModelParameters>)run.Model).Model;
}
