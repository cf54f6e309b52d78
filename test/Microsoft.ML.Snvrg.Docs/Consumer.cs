// The program that .ci/run builds outside the checkout, to check what a user's project gets.
using System.Reflection;
using Microsoft.ML;
using Microsoft.ML.Snvrg;

var ml = new MLContext(seed: 0);
var data = ml.Data.LoadFromEnumerable(Enumerable.Range(0, 400).Select(i => new Point(i % 20, i / 20, i % 20 > i / 20)));
data = ml.Transforms.Concatenate("Features", nameof(Point.X), nameof(Point.Y)).Fit(data).Transform(data);
using var cluster = new MpiCluster();

// The argument, if there is one, is the version of Microsoft.ML that the project should have got.
string version = typeof(MLContext).Assembly.GetCustomAttribute<AssemblyInformationalVersionAttribute>().InformationalVersion;
if (args is [var expected] && !version.StartsWith(expected, StringComparison.Ordinal))
    throw new InvalidOperationException($"This is Microsoft.ML {version}, not {expected}.");

foreach (var engine in new[] { Engine.Cpu, Engine.Torch })
{
    ITransformer[] models =
    [
        ml.BinaryClassification.Trainers.Snvrg(new SnvrgBinaryTrainer.Options { Engine = engine, Cluster = cluster }).Fit(data),
        ml.BinaryClassification.Trainers.SnvrgNetwork(new SnvrgNetworkBinaryTrainer.Options { Engine = engine, MaximumNumberOfPasses = 20 })
            .Fit(data),
    ];
    double worst = models.Select(SaveAndLoad).Min(model => ml.BinaryClassification.Evaluate(model.Transform(data)).Accuracy);
    Console.WriteLine($"{engine}, on Microsoft.ML {version}: accuracy {worst:P1} or better");
    if (worst < 0.9)
        return 1;
}

return 0;

ITransformer SaveAndLoad(ITransformer model)
{
    var file = new MemoryStream();
    ml.Model.Save(model, data.Schema, file);
    return ml.Model.Load(new MemoryStream(file.ToArray()), out _);
}

internal sealed record Point(float X, float Y, bool Label);
