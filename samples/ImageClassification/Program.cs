using System.CommandLine;
using Microsoft.ML;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg;
using Microsoft.ML.Snvrg.Shell;
using Samples.ImageClassification;

var data = new Option<string>("--data")
{
    Description = "A folder with the four IDX files of MNIST or Fashion-MNIST, gzipped or not.",
    HelpName = "folder",
};
var folders = new Option<string>("--images") { Description = "A folder with a subfolder of pictures for each class.", HelpName = "folder" };
var size = new Option<int>("--size")
{
    Description = "The side, in pixels, to which --images are resized.",
    DefaultValueFactory = _ => 32,
}.AtLeast(16);
var passes = new Option<int?>("--passes")
{
    Description = "The budget, in passes over the data. By default the trainer chooses it.",
}.AtLeast(1);
var engine = new Option<Engine>("--engine")
{
    Description = "What computes the gradients. By default cpu, or torch with --gpu.",
    HelpName = "cpu|torch",
};
var gpu = new Option<int?>("--gpu") { Description = "The CUDA device to train on.", HelpName = "id" }.AtLeast(0);
Option<int> seed = CommandLine.Seed();
Option<string> output = CommandLine.OutputFolder();
var command = new RootCommand("Trains LeNet with SNVRG and saves it. With no option, it uses the part of Fashion-MNIST that ships with it.")
{
    data, folders, size, passes, engine, gpu, seed, output,
};

return command.Run(args, (parsed, cancellation) =>
{
    if (parsed.GetValue(gpu) is not null && parsed.GetValue(engine) == Engine.Cpu)
        throw new ArgumentException("--gpu needs the Torch engine, so leave out --engine cpu.");
    if ((parsed.GetValue(gpu) is not null || parsed.GetValue(engine) == Engine.Torch)
        && !File.Exists(Path.Combine(AppContext.BaseDirectory, "TorchSharp.dll")))
        throw new ArgumentException(
            "This build has no libtorch. Build with -p:TorchSharpPackage=TorchSharp-cpu, or TorchSharp-cuda-linux for --gpu.");

    var ml = new MLContext(parsed.GetValue(seed)) { GpuDeviceId = parsed.GetValue(gpu), FallbackToCpu = false };
    Images images = (parsed.GetValue(data), parsed.GetValue(folders)) switch
    {
        (var idx, null) => Images.FromIdx(ml, idx ?? Path.Combine(AppContext.BaseDirectory, "data")),
        (null, string root) => Images.FromFolders(ml, root, parsed.GetValue(size), parsed.GetValue(seed)),
        _ => throw new ArgumentException("Give --data or --images, not both."),
    };
    string folder = Directory.CreateDirectory(parsed.GetRequiredValue(output)).FullName;
    Console.WriteLine($"{images.Train.GetRowCount():N0} images to train, {images.Test.GetRowCount():N0} to test.");

    var settings = new SnvrgNetworkTrainer.Options
    {
        Network = Network.LeNet(images.Channels, images.Height, images.Width),
        MaximumNumberOfPasses = parsed.GetValue(passes),
        Engine = parsed.GetValue(engine),
        CancellationToken = cancellation,
    };
    IDataView train = images.ToPixels.Transform(images.Train);
    var (network, report) = Training.Watch(
        "LeNet", settings, options => ml.MulticlassClassification.Trainers.SnvrgNetwork(options).Fit(train));

    IDataView scored = network.Transform(images.ToPixels.Transform(images.Test));
    MulticlassClassificationMetrics metrics = ml.MulticlassClassification.Evaluate(scored);
    Console.WriteLine($"Test error {100 * (1 - metrics.MicroAccuracy):F2}% after {report.Passes:F0} passes on the {report.Engine} engine.");

    string modelPath = Path.Combine(folder, "model.zip");
    ITransformer model = images.ToPixels.Append(network).Append(ml.Transforms.Conversion.MapKeyToValue("PredictedLabel").Fit(scored));
    ml.Model.Save(model, ml.Transforms.DropColumns("Label").Fit(images.Train).GetOutputSchema(images.Train.Schema), modelPath);
    Console.WriteLine($"Model: {modelPath}");
    Console.WriteLine($"  {images.Usage}");
    Training.SaveCurve(report, "LeNet trained by SNVRG", folder);
});
