using Microsoft.ML.Snvrg;
using ScottPlot;

namespace Samples.Common;

/// <summary>Shows a training run as it goes, and afterwards.</summary>
public static class Training
{
    /// <summary>Hooks a progress bar to the options, and has <paramref name="fit"/> make a trainer from them and fit it.</summary>
    public static (TModel Model, TrainingReport Report) Watch<TOptions, TModel>(string title, TOptions options, Func<TOptions, TModel> fit)
        where TOptions : SnvrgOptions => ProgressBar.Run(title, update =>
    {
        TrainingReport? report = null;
        options.Progress = new BarProgress(update);
        options.OnCompleted = completed => report = completed;
        TModel model = fit(options);
        return (model, report!);
    });

    /// <summary>Plots the objective against passes as learning-curve.png in the folder, and prints the path.</summary>
    public static void SaveCurve(TrainingReport report, string title, string folder)
    {
        Plot plot = Plots.Create(title, "Passes over the data", "Objective");

        // Each stage minimises another function, so each gets its own line.
        IGrouping<int, EpochReport>[] stages = [.. report.Epochs.GroupBy(epoch => epoch.Stage)];
        foreach (IGrouping<int, EpochReport> stage in stages)
        {
            var line = plot.Add.Scatter(stage.Select(epoch => new Coordinates(epoch.Passes, epoch.Objective)).ToArray());
            line.LineWidth = 2;
            if (stages.Length > 1)
                line.LegendText = stage.Key == 0 ? "Stage 0: the convex start" : $"Stage {stage.Key}";
        }

        string path = Path.Combine(Directory.CreateDirectory(folder).FullName, "learning-curve.png");
        plot.SavePng(path, 800, 500);
        Console.WriteLine($"Learning curve: {path}");
    }

    // Progress<T> would report on the thread pool, late and out of order.
    private sealed class BarProgress(ProgressBar.Update update) : IProgress<EpochReport>
    {
        public void Report(EpochReport value) => update(value.Completion, $"pass {value.Passes:F0}, objective {value.Objective:G5}");
    }
}
