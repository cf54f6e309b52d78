using System.Collections.Concurrent;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Tests.EveryTrainer;

/// <summary>One of the six trainers on the engine under test, with its default options.</summary>
internal sealed class Subject(string name)
{
    public static readonly string[] Names =
        ["linear binary", "linear multiclass", "linear regression", "network binary", "network multiclass", "network regression"];

    /// <summary>A step on libtorch costs many of the Cpu engine's, so a network there gets only this many passes.</summary>
    private const int TorchPasses = 20;

    private static readonly ConcurrentDictionary<string, Lazy<Run<ITransformer>>> PlainRuns = [];

    /// <summary>Few and large steps, for a network's run whose test does not ask how well it learns.</summary>
    public static Schedule LargeSteps { get; } = Schedule.Geometric(baseBatchSize: 256, ratio: 2);

    public static bool OnTorch => EngineUnderTest.Value.Equals(Engine.Torch);

    public LearningTask Task { get; } = Enum.Parse<LearningTask>(name.Split(' ')[1], ignoreCase: true);

    public bool IsLinear => name.StartsWith("linear", StringComparison.Ordinal);

    public static IEstimator<ITransformer> Trainer(MLContext ml, SnvrgOptions options) => options switch
    {
        SnvrgBinaryTrainer.Options binary => ml.BinaryClassification.Trainers.Snvrg(binary),
        SnvrgMulticlassTrainer.Options multiclass => ml.MulticlassClassification.Trainers.Snvrg(multiclass),
        SnvrgRegressionTrainer.Options regression => ml.Regression.Trainers.Snvrg(regression),
        SnvrgPoissonTrainer.Options poisson => ml.Regression.Trainers.SnvrgPoisson(poisson),
        SnvrgNetworkBinaryTrainer.Options binary => ml.BinaryClassification.Trainers.SnvrgNetwork(binary),
        SnvrgNetworkTrainer.Options multiclass => ml.MulticlassClassification.Trainers.SnvrgNetwork(multiclass),
        _ => ml.Regression.Trainers.SnvrgNetwork((SnvrgNetworkRegressionTrainer.Options)options),
    };

    public Examples Draw(int count = 150, int width = 4, float noise = 0.2f, int seed = 0) =>
        Examples.Draw(Task, count, width, noise, seed);

    public SnvrgOptions Options(Action<SnvrgOptions> change = null)
    {
        SnvrgOptions options = (IsLinear, Task) switch
        {
            (true, LearningTask.Binary) => new SnvrgBinaryTrainer.Options(),
            (true, LearningTask.Multiclass) => new SnvrgMulticlassTrainer.Options(),
            (true, _) => new SnvrgRegressionTrainer.Options(),
            (false, LearningTask.Binary) => new SnvrgNetworkBinaryTrainer.Options(),
            (false, LearningTask.Multiclass) => new SnvrgNetworkTrainer.Options(),
            _ => new SnvrgNetworkRegressionTrainer.Options(),
        };
        if (OnTorch && !IsLinear)
            options.MaximumNumberOfPasses = TorchPasses;
        (options.Engine, options.NumberOfThreads) = (EngineUnderTest.Value, 1);
        change?.Invoke(options);
        return options;
    }

    public IEstimator<ITransformer> Trainer(MLContext ml = null, Action<SnvrgOptions> change = null) =>
        Trainer(ml ?? new MLContext(0), Options(change));

    public Run<ITransformer> Fit(Examples data, Action<SnvrgOptions> change = null, int seed = 0)
    {
        var options = Options(change);
        options.ExampleWeightColumnName = data.Weights is null ? null : "Weight";
        options.GroupColumnName = data.Groups is null ? null : "Group";
        return Run.Watch(options, ml => Trainer(ml, options).Fit(data.View()), seed);
    }

    /// <summary>The fit of <see cref="Draw"/>'s rows with nothing changed. It is made once, for all the tests that look at it.</summary>
    public Run<ITransformer> Plain() => PlainRuns.GetOrAdd(name, new Lazy<Run<ITransformer>>(() => Fit(Draw()))).Value;

    /// <summary>Makes a run far longer than any test waits.</summary>
    public static void Endless(SnvrgOptions options)
    {
        options.MaximumNumberOfPasses = 1_000_000;
        if (options is SnvrgLinearOptions linear)
            (linear.Tolerance, linear.StepSize) = (0, 1e-4f);
    }
}

/// <summary>Runs a theory for each of the six trainers.</summary>
internal sealed class EachTrainerAttribute : Xunit.Sdk.DataAttribute
{
    public override IEnumerable<object[]> GetData(System.Reflection.MethodInfo testMethod) =>
        Subject.Names.Select(name => new object[] { name });
}
