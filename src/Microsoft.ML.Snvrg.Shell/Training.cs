namespace Microsoft.ML.Snvrg.Shell;

/// <summary>Shows a training run as it goes, and afterwards.</summary>
public static class Training
{
    /// <summary>Has <paramref name="fit"/> make a trainer from the options and fit it, under a progress bar if there is a title.</summary>
    public static (TModel Model, TrainingReport Report) Watch<TOptions, TModel>(string? title, TOptions options, Func<TOptions, TModel> fit)
        where TOptions : SnvrgOptions
    {
        TrainingReport? report = null;
        options.OnCompleted = completed => report = completed;
        TModel model = title is null ? fit(options) : ProgressBar.Run(title, update =>
        {
            options.Progress = new BarProgress(update);
            return fit(options);
        });
        return (model, report!);
    }

    /// <summary>Saves the learning curve as learning-curve.png in the folder, and prints the path.</summary>
    public static void SaveCurve(TrainingReport report, string title, string folder)
    {
        string path = Path.Combine(Directory.CreateDirectory(folder).FullName, "learning-curve.png");
        File.WriteAllBytes(path, LearningCurve.Png(report, title));
        Console.WriteLine($"Learning curve: {path}");
    }

    // Progress<T> would report on the thread pool, late and out of order.
    private sealed class BarProgress(ProgressBar.Update update) : IProgress<EpochReport>
    {
        public void Report(EpochReport value) => update(value.Completion, $"pass {value.Passes:F0}, objective {value.Objective:G5}");
    }
}
