using Microsoft.ML.Snvrg.Benchmarks;
using Microsoft.ML.Snvrg.Benchmarks.Defaults;
using Microsoft.ML.Snvrg.Benchmarks.Gpu;
using Microsoft.ML.Snvrg.Benchmarks.Large;
using Microsoft.ML.Snvrg.Benchmarks.Linear;
using Microsoft.ML.Snvrg.Benchmarks.Networks;

(string Name, string About, Action<string[]> Run)[] tables =
[
    ("linear", "time to a gap of 1e-4 beside L-BFGS, SDCA, LIBLINEAR and newton-cholesky [data sets]", LinearSpeed.Run),
    ("tables", "default classifiers' time on ordinary tables, beside L-BFGS [tables]", DefaultSpeed.RunTables),
    ("text", "default classifiers' time on text, beside SDCA and L-BFGS [data sets]", DefaultSpeed.RunText),
    (HardFits.Name, "fits that are hard for us, beside L-BFGS [shuttle, classes, stopping, spill]", HardFits.Run),
    ("path", "lasso and MCP paths beside glmnet [wide, tall]", PathSpeed.Run),
    ("phases", "where linear fits spend their time, and the speed-up that more cores could give [fits]", Phases.Run),
    (FirstFit.Name, "the first default Fit of a new process, beside L-BFGS's", FirstFit.Run),
    ("softmax", "MNIST softmax beside LbfgsMaximumEntropy", _ => SoftmaxSpeed.Run()),
    ("parts", "what the preconditioner, the line search and each level of nesting earn [data sets]", Parts.Run),
    (Scaling.Name, "time and memory against width and rows", Scaling.Run),
    ("accuracy", "the linear trainers' defaults beside stock trainers, on clean and flipped labels [data sets]", LinearAccuracy.Run),
    ("suite", "the linear trainers' defaults on ordinary tables, beside a tuned linear model [tables]", LinearSuite.Run),
    ("broad", "the defaults on 120 small tables, over a tuned linear model [network] [wild regression] [tables]", UnseenTables.RunBroad),
    ("awkward", "the same on five tables that are hard to fit [network] [tables]", UnseenTables.RunAwkward),
    ("invariance", "weights, copies and named settings that should change nothing [network]", UnseenTables.RunInvariance),
    ("mistakes", "the defaults under uneven and even wrong labels, beside confident learning [quick] [cases]", WrongLabels.Run),
    ("suspects", "the suspects that are listed in tables whose labels are unchanged [network]", WrongLabels.RunClean),
    ("counts", "Poisson and Tweedie fits beside L-BFGS and FastTreeTweedie [tables, cost]", Counts.Run),
    ("intervals", "90% intervals from two quantiles, on the curved regressions [network] [tables]", Intervals.Run),
    ("curved", "the default network on curved tables, beside LightGbm [blanked] [minibatch] [tables]", CurvedTables.Run),
    ("curved-size", "its time and memory on 50,000 and 500,000 rows of covtype", _ => CurvedTables.RunSizes()),
    ("throughput", "LeNet gradients and predictions beside TorchSharp", _ => Throughput.Run()),
    ("threads", "LeNet on one thread and on two", _ => Throughput.CompareThreads()),
    ("race", "LeNet's time to a test error beside a TorchSharp Adam loop [mnist, fashion]", Race.Run),
    (
        "networks",
        "LeNet's default test error beside tuned minibatches, and the Torch engine's [mnist, fashion, cifar, torch]",
        NetworkAccuracy.Run),
    ("nesting", "networks under K = 0 to 2 at equal passes [stationary, error]", Nesting.Run),
    ("mlp", "the MLP on the suite's tables, beside a tuned linear model and boosted trees [tables]", NetworkTables.Run),
    ("mlp-text", "the default MLP on the SMS messages", _ => NetworkTables.RunText()),
    ("mlp-wide", "the default MLP on data that it could memorise, beside the default linear model [data sets]", WideTables.Run),
    ("resnet", "ResNet with augmentation on CIFAR-10 [a folder with all of it] [passes, to compare with K = 0]", NetworkAccuracy.RunResNet),
    ("resnet-speed", "ResNet's gradients a second beside TorchSharp's, and their share of the processor's peak", _ => ResNetSpeed.Run()),
    ("signal", "Network.Signal on a day's power readings, beside the default MLP and linear model", _ => Signals.Run()),
    ("operations", "kernel launches that a GPU would make, counted on Linux [covtype, lenet, resnet]", Operations.Run),
    ("gpu-defaults", "the test errors of networks under the defaults for a GPU, run on the CPU", _ => GpuDefaults.Run()),
    ("gpu", "a GPU checked against the CPU and timed, with no data sets [its number, or stand-in]", GpuCheck.Run),
    ("out-of-core", "covtype repeated past a cap on memory, on Linux [no-peer]", OutOfCore.Run),
    (ClusterBenchmark.Name, "two ranks over one, and what they send", ClusterBenchmark.Run),
    ("side-by-side", "four fits at once, and one after another", _ => SideBySide.Run()),
    ("cancel", "how soon a large CNN stops when it is cancelled", _ => Cancelling.Run()),
    ("huge", "more than 2^31 values", _ => HugeInput.Run()),
    ("hashes", "hashes of small models from every trainer, to show that a change alters no result", _ => ModelHashes.Run()),
    ("kernels", "hand-written kernels beside libraries, under BenchmarkDotNet", _ => KernelBenchmarks.Run()),
];

if (args.Length == 0 || Array.Find(tables, table => table.Name == args[0]).Run is not { } run)
{
    Console.WriteLine(
        $"Usage: {KnownData.EnvironmentVariable}=FOLDER dotnet run -c Release --project test/Microsoft.ML.Snvrg.Benchmarks -- TABLE\n");
    Array.ForEach(tables, table => Console.WriteLine($"  {table.Name,-12} {table.About}"));
    return args is [] or ["--help" or "-h"] ? 0 : 2;
}

try
{
    run(args[1..]);
    return 0;
}
catch (Exception error) when (error is IOException or InvalidDataException)
{
    Console.Error.WriteLine(error.Message);
    return 1;
}
