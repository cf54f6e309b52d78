using System.CommandLine;
using Microsoft.ML.Snvrg.Shell;
using Samples.Datasets;
using Samples.PaperExperiments.Covtype;
using Samples.PaperExperiments.LeNet;
using Samples.PaperExperiments.Output;
using Samples.PaperExperiments.Theory;

var experiment = new Argument<string>("experiment") { Description = "What to run." }.AcceptOnlyFromAmong(
    "lenet", "covtype", "theory", "all");
var data = new Option<string>("--data")
{
    Description = $"The data folder of docs/data.md; by default ${KnownData.EnvironmentVariable}. The theory needs none.",
    HelpName = "folder",
};
var output = CommandLine.OutputFolder();
var quick = new Option<bool>("--quick")
{
    Description = "Run a short form, which shows that everything works and is too small to judge the paper by.",
};
var sets = new Option<string[]>("--sets")
{
    Description = "LeNet: the image sets, each in the folder of that name under --data.",
    AllowMultipleArgumentsPerToken = true,
    DefaultValueFactory = _ => ["mnist", "cifar10-subset"],
}.AcceptOnlyFromAmong(ImageTask.Names);
var grid = new Option<bool>("--grid")
{
    Description = "LeNet: repeat the paper's grid search (108 runs for each set and decay) instead of taking its result.",
};
var passes = new Option<int?>("--passes") { Description = "LeNet: the passes in a run. [default: 24]" }.AtLeast(1);
var seeds = new Option<int?>("--seeds") { Description = "LeNet: the runs of each method. [default: 3]" }.AtLeast(1);
var threads = new Option<int>("--threads")
{
    Description = "LeNet: the threads to train on.",
    DefaultValueFactory = _ => Environment.ProcessorCount,
}.AtLeast(1);
var untimed = new Option<bool>("--untimed")
{
    Description = "LeNet: plot against passes alone, as on a machine that is busy with other work.",
};

var command = new RootCommand("Reruns the experiments of the SNVRG paper (Zhou, Xu and Gu, 2018) and tests its theory. " +
    "Finished runs are kept under --out and reused.")
{
    experiment, data, output, quick, sets, grid, passes, seeds, threads, untimed,
};

return command.Run(args, (parsed, cancellation) =>
{
    bool isQuick = parsed.GetValue(quick);
    bool Wants(string name) => parsed.GetValue(experiment) is var asked && (asked == name || asked == "all");
    KnownData Data() => parsed.GetValue(data) is { } folder
        ? new KnownData(folder)
        : KnownData.FromEnvironment() ?? throw new ArgumentException(
            $"Name the data folder with --data or {KnownData.EnvironmentVariable}. docs/data.md gives its layout.");

    // Every file is read before anything runs, so that a bad one is reported at once.
    ImageTask[] images = Wants("lenet")
        ? [.. parsed.GetRequiredValue(sets).Distinct().Select(name => ImageTask.Read(Data(), name, isQuick))]
        : [];
    Dataset? covtype = Wants("covtype") ? Data().Covtype() : null;
    var lab = new Lab(parsed.GetRequiredValue(output), isQuick, cancellation);

    if (Wants("theory"))
    {
        ScalingExperiment.Run(lab);
        EstimatorExperiment.Run(lab);
        GradientDominatedExperiment.Run(lab);
    }

    if (covtype is not null)
        new CovtypeExperiment(lab, covtype).Run();

    var plan = new LeNetPlan(
        parsed.GetValue(passes) ?? (isQuick ? 4 : 24), parsed.GetValue(seeds) ?? (isQuick ? 1 : 3),
        parsed.GetValue(threads), parsed.GetValue(grid), ShowsSeconds: !parsed.GetValue(untimed));
    foreach (ImageTask task in images)
        new LeNetExperiment(lab, task, plan).Run();
});
