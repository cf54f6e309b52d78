using Microsoft.ML.Snvrg;
using Samples.PaperExperiments.Output;

namespace Samples.PaperExperiments.LeNet;

/// <summary>A way to train LeNet. What is null is left to the recipe.</summary>
internal sealed record Method(
    string Name,
    Ink Ink,
    NetworkRecipe Recipe,
    StepRule? Rule = null,
    float? Step = null,
    Schedule? Schedule = null,
    StepDecay? Decay = null)
{
    private static readonly int[] GridBatches = [256, 512, 1024, 2048];
    private static readonly int[] GridRatios = [2, 4, 8];
    private static readonly float[] GridSteps = [1, 0.1f, 0.01f];
    private static readonly float[] GridAdamSteps = [0.01f, 0.001f, 0.0001f];
    private static readonly float[] SmallBatchSteps = [0.001f, 0.003f, 0.01f];

    /// <summary>What the trainer does when it is told only the budget.</summary>
    public static Method DefaultRecipe { get; } = new("Our default recipe", Ink.Blue, NetworkRecipe.Default);

    /// <summary>
    /// Adam as it is used today, with the default recipe's reshuffled rows, warm-up and cosine decay, at each step to be tried.
    /// </summary>
    public static Method[] SmallBatchAdam => Array.ConvertAll(SmallBatchSteps, step =>
        new Method("Adam, batch 64", Ink.Purple, NetworkRecipe.Default, StepRule.Adam, step, new Schedule(64), StepDecay.Cosine));

    /// <summary>Whether this is one of the paper's five methods.</summary>
    public bool IsFromPaper => Recipe == NetworkRecipe.Paper;

    public string Settings => Step is null ? "defaults" : $"step {Step}, {Schedule}";

    /// <summary>The five methods at the settings that the paper's grid search chose.</summary>
    public static Method[] Tuned(PaperSet set, StepDecay decay)
    {
        Method[] methods = (set, decay) switch
        {
            (PaperSet.Mnist, StepDecay.Tenfold) =>
                [Sgd(0.1f, 1024), Momentum(0.01f, 1024), Adam(0.001f, 1024), Scsg(0.01f, 512, 8), Snvrg(0.01f, 512, 8)],
            (PaperSet.Cifar10, StepDecay.Tenfold) =>
                [Sgd(0.1f, 1024), Momentum(0.01f, 1024), Adam(0.001f, 1024), Scsg(0.01f, 512, 8), Snvrg(0.01f, 1024, 8)],
            (PaperSet.Svhn, StepDecay.Tenfold) =>
                [Sgd(0.1f, 2048), Momentum(0.01f, 2048), Adam(0.001f, 1024), Scsg(0.01f, 512, 4), Snvrg(0.01f, 512, 8)],
            (PaperSet.Mnist, _) => [Sgd(0.01f, 1024), Momentum(0.1f, 1024), Adam(0.001f, 1024), Scsg(0.01f, 512, 8), Snvrg(0.01f, 512, 8)],
            (PaperSet.Cifar10, _) =>
                [Sgd(0.01f, 512), Momentum(0.01f, 2048), Adam(0.001f, 2048), Scsg(0.01f, 512, 8), Snvrg(0.01f, 512, 4)],
            _ => [Sgd(0.01f, 1024), Momentum(0.01f, 2048), Adam(0.001f, 512), Scsg(0.1f, 1024, 4), Snvrg(0.01f, 512, 4)],
        };
        return Array.ConvertAll(methods, method => method with { Decay = decay });
    }

    /// <summary>Every setting of the five methods that the paper's grid search tried.</summary>
    public static IEnumerable<Method> Grid(StepDecay decay) => GridBatches.SelectMany<int, Method>(batch =>
    [
        .. GridSteps.Select(step => Sgd(step, batch)),
        .. GridSteps.Select(step => Momentum(step, batch)),
        .. GridAdamSteps.Select(step => Adam(step, batch)),
        .. GridSteps.SelectMany(_ => GridRatios, (step, ratio) => Scsg(step, batch, ratio)),
        .. GridSteps.SelectMany(_ => GridRatios, (step, ratio) => Snvrg(step, batch, ratio)),
    ]).Select(method => method with { Decay = decay });

    private static Method Sgd(float step, int batch) => new("SGD", Ink.Black, NetworkRecipe.Paper, StepRule.Sgd, step, new Schedule(batch));

    private static Method Momentum(float step, int batch) =>
        new("Momentum", Ink.Orange, NetworkRecipe.Paper, StepRule.Momentum, step, new Schedule(batch));

    private static Method Adam(float step, int batch) =>
        new("Adam", Ink.Sky, NetworkRecipe.Paper, StepRule.Adam, step, new Schedule(batch));

    private static Method Scsg(float step, int batch, int ratio) =>
        new("SCSG", Ink.Green, NetworkRecipe.Paper, StepRule.Sgd, step, Schedule.Geometric(batch, ratio, levels: 1));

    private static Method Snvrg(float step, int batch, int ratio) =>
        new("SNVRG", Ink.Red, NetworkRecipe.Paper, StepRule.Sgd, step, Schedule.Geometric(batch, ratio, levels: 2));
}
