using Microsoft.ML;
using Microsoft.ML.Snvrg;
using Microsoft.ML.Snvrg.Shell;
using Samples.Datasets;
using Samples.PaperExperiments.Output;

namespace Samples.PaperExperiments.LeNet;

/// <summary>Trains LeNet on one image set through the ML.NET trainer.</summary>
internal sealed class TrialRunner(Lab lab, ImageTask task, LeNetPlan plan)
{
    // Another build of the library has other timings, and may have another default recipe.
    private static readonly Guid Build = typeof(Schedule).Module.ModuleVersionId;

    private readonly string _data = Fingerprint.Of(task.Images.Train, task.Images.Test);
    private bool _warm;

    public Trial Run(Method method, int seed)
    {
        string decay = method.Decay switch { StepDecay.Tenfold => " with decay", StepDecay.None => " without decay", _ => "" };
        object settings = new { Data = _data, Build, Options = Options(method, plan.Passes), seed };
        return lab.Run($"{task.Title}, {method.Name}{decay} ({method.Settings}), seed {seed}", settings, update =>
        {
            // An untimed run first, so that the first method does not pay for compiling the kernels.
            if (!_warm)
                Fit(Method.DefaultRecipe, task.Images.Train.Take(lab.Quick ? 256 : 10_000), Math.Min(plan.Passes, 10), seed, (_, _) => { });
            _warm = true;
            return Fit(method, task.Images.Train, plan.Passes, seed, update);
        });
    }

    private SnvrgNetworkTrainer.Options Options(Method method, int passes) => new()
    {
        Network = Network.LeNet(task.Images.Channels, task.Images.Height, task.Images.Width),
        Recipe = method.Recipe,
        StepRule = method.Rule,
        StepSize = method.Step,
        StepDecay = method.Decay,
        Schedule = method.Schedule,
        WeightDecay = method == Method.DefaultRecipe ? null : 0,
        MaximumNumberOfPasses = passes,
        NumberOfThreads = plan.Threads,

        // The test set is only watched: it must not stop the run, and the model that it would choose is not used.
        EarlyStoppingPatience = int.MaxValue,
    };

    private Trial Fit(Method method, Dataset train, int passes, int seed, ProgressBar.Update update)
    {
        var ml = new MLContext(seed);
        var log = new Log(update);
        SnvrgNetworkTrainer.Options options = Options(method, passes);
        (options.Progress, options.CancellationToken) = (log, lab.Cancellation);

        // One set of keys serves both, even if a small set lacks a class.
        IDataView rows = train.ToRegression(ml);
        IDataView classes = ml.Data.LoadFromEnumerable(train.Classes.Union(task.Images.Test.Classes).Select(label => new Key(label)));
        var keys = ml.Transforms.Conversion.MapValueToKey("Label", keyData: classes).Fit(rows);
        try
        {
            ml.MulticlassClassification.Trainers.SnvrgNetwork(options)
                .Fit(keys.Transform(rows), keys.Transform(task.Images.Test.ToRegression(ml)));
            return new Trial([.. log.Readings], log.Undone, Diverged: false);
        }
        catch (InvalidOperationException e) when (e.Message.Contains("diverge", StringComparison.Ordinal))
        {
            return new Trial([.. log.Readings], log.Undone, Diverged: true);
        }
    }

    private sealed record Key(float Label);

    private sealed class Log(ProgressBar.Update update) : IProgress<EpochReport>
    {
        public List<Reading> Readings { get; } = [];

        public int Undone { get; private set; }

        public void Report(EpochReport value)
        {
            if (value.Undone)
                Undone++;
            else
                Readings.Add(new Reading(value.Passes, value.Elapsed.TotalSeconds, value.Objective, 100 * value.ValidationError!.Value));
            update(value.Completion, $"pass {value.Passes:F0}, loss {value.Objective:G3}");
        }
    }
}
