using System.CommandLine;
using System.Diagnostics;
using Microsoft.ML.Snvrg.Shell;
using Samples.Datasets;
using Samples.TorchModules;
using TorchSharp;

var data = new Option<string>("--data")
{
    Description = "A folder of square grey images in MNIST's IDX files. The default is a small part of Fashion-MNIST.",
    HelpName = "folder",
};
var passes = new Option<int>("--passes")
{
    Description = "Gradient evaluations for each training image.",
    DefaultValueFactory = _ => 8,
}.AtLeast(1);
var gpu = new Option<int?>("--gpu")
{
    Description = "The CUDA device to train on. Build with -p:TorchSharpPackage=TorchSharp-cuda-linux or -windows.",
}.AtLeast(0);
var threads = new Option<int>("--threads")
{
    Description = "The threads that libtorch may use.",
    DefaultValueFactory = _ => Math.Min(4, Environment.ProcessorCount),
}.AtLeast(1);
Option<int> seed = CommandLine.Seed();
Option<string> output = CommandLine.OutputFolder();
var command = new RootCommand(
    "Trains a TorchSharp module with SNVRG in two ways: behind an ML.NET trainer, and in a plain TorchSharp program.")
{
    data, passes, gpu, threads, seed, output,
};

return command.Run(args, (parsed, cancellation) =>
{
    ImageSet images = Idx.ReadFolder(parsed.GetValue(data) ?? Path.Combine(AppContext.BaseDirectory, "data"));
    if (images.Height != images.Width)
        throw new ArgumentException($"The images are {images.Height}x{images.Width}, but this sample's module reads square ones.");
    Console.WriteLine($"{images.Train.Count} training and {images.Test.Count} test images of {images.Height}x{images.Width}.");

    var settings = new Settings(parsed.GetValue(passes), parsed.GetValue(seed), parsed.GetValue(gpu), parsed.GetValue(threads));
    string modelPath = Path.Combine(Directory.CreateDirectory(parsed.GetValue(output)!).FullName, "module.zip");
    torch.set_num_threads(settings.Threads);
    ResultTable.Print(
        ["Trained by", "Test error", "Seconds"],
        [
            Row("ML.NET trainer, then saved and loaded", () => WithTrainer.TestError(images, settings, modelPath, cancellation)),
            Row("SnvrgModuleOptimizer", () => WithOptimizer.TestError(images, settings, cancellation)),
        ]);
    Console.WriteLine($"Model: {modelPath}");
});

static string[] Row(string name, Func<double> testError)
{
    var clock = Stopwatch.StartNew();
    return [name, $"{100 * testError():F1}%", $"{clock.Elapsed.TotalSeconds:F1}"];
}
