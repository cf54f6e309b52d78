using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;
using Microsoft.ML.Snvrg.Cli.Reporting;
using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Tests;

public sealed class TrainTests : Workbench
{
    private static readonly ReadOptions Quiet = new() { Notice = _ => { } };

    [Theory]
    [InlineData("", 126)]
    [InlineData("--model table --passes 200 --no-stock", 120)]
    public void Flipped_labels_are_listed_by_their_lines(string options, int atLeast)
    {
        // Row i stands on line i + 3, under a title and the header. One has no label, and is not given to the trainer.
        static bool Flipped(int i) => i % 11 == 7;
        Write("t.csv", "Orders\nx,z,y", 1500, i =>
            $"{(i % 2) + (Noise(i) / 2)},{Noise(i, 1)},{(i == 3 ? "" : i % 2 == 1 != Flipped(i) ? "yes" : "no")}");
        Result result = Run($"train t.csv {options}");
        string[][] suspects = ReadCsv("model/suspect-labels.csv")[1..];

        Assert.InRange(suspects.Length, atLeast, 136);
        Assert.All(suspects, row => Assert.True(Flipped((int)Number(row[0]) - 3)));
        Assert.Equal(suspects[0], PrintedRow(result, suspects[0][0]));
    }

    [Fact]
    public void Sixty_rows_that_a_line_almost_separates_get_no_overconfident_model()
    {
        // Each fold has 48 rows for 16 features, of which two matter. Too little L2 gave such a table twice a constant's log loss.
        double[] ratios = [.. Enumerable.Range(0, 3).Select(table =>
        {
            double X(int row, int column) => Noise((60 * table) + row, column);
            Write("t.csv", "day,amount,items,city,channel,y", 60, i =>
                $"{new DateTime(2024, 1, 1).AddDays((int)(300 * X(i, 0))):yyyy-MM-dd},{X(i, 1)},{X(i, 2)},c{(int)(4 * X(i, 3))}," +
                $"{(X(i, 4) > 0.5 ? "web" : "shop")},{(X(i, 1) + (X(i, 2) / 2) + (X(i, 5) / 2) > 1.1 ? "yes" : "no")}");
            Result result = Run("train t.csv --label y --folds 5 --no-stock");
            return Number(PrintedRow(result, "SNVRG")[^1]) / Number(PrintedRow(result, "Always the commonest class")[^1]);
        })];

        Assert.All(ratios, ratio => Assert.InRange(ratio, 0, 0.8));
    }

    [Fact]
    public void A_warning_of_the_trainer_is_printed_once_and_kept_in_the_report()
    {
        Write("t.csv", "x,z,y", 200, i => $"{Noise(i)},{Noise(i, 1)},{(Noise(i) + Noise(i, 2) > 1 ? 1 : 0)}");
        string[] lines = Run("train t.csv --label y --passes 1 --loss logistic").Error.TrimEnd().Split('\n');

        Assert.StartsWith("Warning from the trainer", Assert.Single(lines));
        Assert.Contains("<li>Warning from the trainer", File.ReadAllText("model/report.html"));
    }

    [Fact]
    public void An_MLP_learns_what_a_line_cannot_and_names_the_columns_that_it_uses()
    {
        Write("t.csv", "a,b,noise,y", 600, i =>
            $"{Noise(i)},{Noise(i, 1)},{Noise(i, 2)},{(Noise(i) > 0.5 == Noise(i, 1) > 0.5 ? "same" : "other")}");
        Result result = Run("train t.csv --hidden 32 --passes 300");

        Assert.InRange(Number(PrintedRow(result, "SNVRG")[1]), 0, 10);
        Assert.InRange(Number(PrintedRow(result, "L-BFGS")[1]), 30, 70);
        Assert.True(Number(PrintedRow(result, "'a' is shuffled")[1]) > 0.5);
    }

    [Fact]
    public void A_network_takes_the_loss_that_is_named()
    {
        Write("t.csv", "x,y", 50, i => $"{Noise(i)},{Noise(i) + Noise(i, 1)}");
        Assert.Contains("Its loss: Huber", Run("train t.csv --model mlp --loss huber --passes 3 --no-stock").Output);
    }

    [Fact]
    public void A_sparse_model_keeps_the_columns_that_matter_and_states_their_effect()
    {
        Write("t.csv", "a,b,c,d,e,f,y", 200, i =>
            $"{string.Join(',', Enumerable.Range(0, 6).Select(c => 10 * Noise(i, c)))}," +
            $"{(30 * Noise(i, 0)) - (20 * Noise(i, 3)) + Noise(i, 9)}");
        string output = Run("train t.csv --model sparse --loss squared --no-stock").Output;
        string[] words = output.Split('\n').Single(line => line.StartsWith("'a' is", StringComparison.Ordinal))
            .Split(' ', StringSplitOptions.RemoveEmptyEntries);

        Assert.Contains("It uses 2 of 6 features", output);
        Assert.Equal(3, Number(words[6]) / Number(words[2]), 0.05);
    }

    [Fact]
    public void Balancing_finds_more_of_a_rare_class_for_both_trainers()
    {
        Write("t.csv", "x,y", 1000, i => $"{Noise(i) + (i % 20 == 0 ? 0.3 : 0)},{(i % 20 == 0 ? "fraud" : "fine")}");
        Result plain = Run("train t.csv --loss logistic");
        Result balanced = Run("train t.csv --loss logistic --balance");

        Assert.True(Number(PrintedRow(balanced, "fraud")[^1]) > Number(PrintedRow(plain, "fraud")[^1]) + 20);
        Assert.True(Number(PrintedRow(balanced, "L-BFGS")[1]) > Number(PrintedRow(plain, "L-BFGS")[1]) + 10);
        Assert.Contains("fine against fraud", Run("train t.csv --positive fine --no-stock").Output);
    }

    [Fact]
    public void Folds_hold_out_each_row_once_and_each_class_evenly()
    {
        Write("t.csv", "x,y", 103, i => $"{Noise(i)},{(i % 10 == 0 ? "a" : "b")}");
        var problem = Problem.Read("t.csv", Quiet);
        Split[] folds = problem.Folds(problem.Rows, 5, seed: 1);

        Assert.Equal(problem.Rows, folds.SelectMany(fold => fold.Test).Order());
        Assert.All(folds, fold => Assert.Equal(problem.Rows, fold.Train.Concat(fold.Test).Order()));
        Assert.All(folds, fold => Assert.InRange(problem.Labels(fold.Test).Sum(), 2, 3));
    }

    [Fact]
    public void A_sweep_keeps_its_best_trial_and_one_with_no_time_keeps_the_defaults()
    {
        Write("t.csv", "x,z,y", 60, i => $"{Noise(i)},{Noise(i, 1)},{Noise(i) + Noise(i, 2)}");
        string[] lines = Run("train t.csv --model sparse --loss squared --sweep 600 --folds 2 --no-stock").Output.Split('\n');
        string[][] board = [.. lines.SkipWhile(line => !line.StartsWith("Sweep: 5 trials", StringComparison.Ordinal)).Skip(3).Take(5)
            .Select(line => line.Split("   ", StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries))];

        Assert.Equal(board.Select(row => Number(row[2])).Order(), board.Select(row => Number(row[2])));
        Assert.Contains(lines, line => line.Contains($"is sparse and linear ({board[0][0]})"));
        Assert.Contains("No trial of the sweep finished", Run("train t.csv --sweep 0.0001 --no-stock").Error);
    }

    [Theory]
    [InlineData("", "RMS error")]
    [InlineData("--loss gamma", "Gamma deviance")]
    public void A_sweep_keeps_to_what_is_to_be_predicted(string options, string loss)
    {
        Write("t.csv", "x,y", 60, i => $"{Noise(i)},{1 + Noise(i) + Noise(i, 2)}");
        Problem problem = Read(options: Options with { Power = options.Length > 0 ? 2 : null });
        var learner = new Learner(problem.Rules, new Recipe(ModelKind.Linear) { Power = problem.Rules.Power }, 1, default);
        Trial[] trials = new Sweep(problem, learner).Run([problem.HoldOut(problem.Rows, 0.3, seed: 1)], TimeSpan.FromMinutes(10));

        Assert.DoesNotContain(trials, trial => trial.Recipe.Settings().Contains(options.Length > 0 ? "huber" : "quantile"));
        Assert.Equal(loss, Outcomes.Of(problem, [0], [new Prediction(1, [])]).LossTitle);
    }

    [Theory]
    [InlineData("binary")]
    [InlineData("multiclass")]
    [InlineData("regression")]
    public void The_metrics_are_those_of_MLNet(string name)
    {
        var task = Enum.Parse<TaskKind>(name, ignoreCase: true);
        Write(
            "t.csv", "x,y", 300, i => $"{Math.Round(Noise(i), 1)},{(int)((Noise(i) + Noise(i, 1)) * (task == TaskKind.Binary ? 0.9 : 2))}");
        var problem = Problem.Read("t.csv", Quiet with { Task = task });
        var ml = new MLContext(1);
        var encoded = new EncodedRows(ml, problem, problem.Rows);
        IDataView scored = new Learner(problem.Rules, new Recipe(ModelKind.Linear), 1, default).Fit(encoded.Train).Predictor.Transform(
            encoded.Train);
        var ours = new Outcomes(problem.Target.Values, Prediction.Read(scored, task));

        static double[] Binary(CalibratedBinaryClassificationMetrics m) =>
            [1 - m.Accuracy, m.AreaUnderRocCurve, m.F1Score, m.LogLoss * Math.Log(2)];
        static double[] Multiclass(MulticlassClassificationMetrics m) => [1 - m.MicroAccuracy, 1 - m.MacroAccuracy, m.LogLoss];
        static double[] Regression(RegressionMetrics m) => [m.RootMeanSquaredError, m.MeanAbsoluteError, m.RSquared];
        IEnumerable<(double Theirs, double Ours)> pairs = task switch
        {
            TaskKind.Binary => Binary(ml.BinaryClassification.Evaluate(scored)).Zip([ours.Error, ours.Auc, ours.F1, ours.LogLoss]),
            TaskKind.Multiclass =>
                Multiclass(ml.MulticlassClassification.Evaluate(scored)).Zip([ours.Error, ours.MeanClassError, ours.LogLoss]),
            _ => Regression(ml.Regression.Evaluate(scored)).Zip([ours.RmsError, ours.MeanAbsoluteError, ours.RSquared]),
        };
        Assert.All(pairs, pair => Assert.Equal(pair.Theirs, pair.Ours, 1e-5));
    }

    [Fact]
    public void A_learning_curve_has_a_line_for_each_objective_and_the_held_out_loss()
    {
        Write("t.csv", "x,y", 300, i => $"{Noise(i)},{(Noise(i) + Noise(i, 1) > 1 ? 1 : 0)}");
        var problem = Problem.Read("t.csv", Quiet);
        var experiment = new Experiment(
            problem, new Learner(problem.Rules, new Recipe(ModelKind.Linear) { Loss = BinaryLoss.Sigmoid }, 1, default));
        TrainingReport report = experiment.Train(problem.Rows, "Training").Fitted.Report;

        using ScottPlot.Plot plot = Charts.DrawCurve(report);
        var lines = plot.GetPlottables<ScottPlot.Plottables.Scatter>().ToLookup(line => line.Color == Plots.Palette[0]);
        Assert.True(lines[true].Count() > 1);
        Assert.Equal(
            report.Epochs.CountBy(epoch => epoch.Stage).Select(stage => stage.Value),
            lines[true].Select(line => line.Data.GetScatterPoints().Count));
        Assert.All(lines[false].Single().Data.GetScatterPoints(), point => Assert.Equal(report.LeftOutLoss, point.Y));
    }

    [Theory]
    [InlineData("--model forest", "--model takes one of linear, sparse, mlp, cnn")]
    [InlineData("--model cnn", "needs a folder of pictures")]
    [InlineData("--loss logistic", "not one for a regression task")]
    [InlineData("--balance", "--balance is for classes")]
    [InlineData("--positive 1", "--positive needs a label with two classes")]
    [InlineData("--folds 1", "--folds must be at least 2")]
    [InlineData("--folds 21", "--folds must be at most 20")]
    [InlineData("--sweep NaN", "--sweep takes a number of seconds")]
    [InlineData("--hidden 8,x", "--hidden takes whole numbers")]
    [InlineData("--sheet 1", "not a workbook")]
    [InlineData("--out t.csv", "where a folder is needed")]
    public void A_mistaken_option_gets_one_line_and_writes_nothing(string option, string cause)
    {
        Write("t.csv", "x,y", 20, i => $"{Noise(i)},{Noise(i, 1)}");

        Assert.Contains(cause, Refusal($"train t.csv {option}"));
        Assert.False(Directory.Exists("model"));
    }
}
