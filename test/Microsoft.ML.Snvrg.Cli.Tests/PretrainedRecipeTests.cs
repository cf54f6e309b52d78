using Microsoft.ML.Data;
using SkiaSharp;

namespace Microsoft.ML.Snvrg.Cli.Tests;

/// <summary>The manual's recipe for a few hundred photographs.</summary>
public sealed class PretrainedRecipeTests : Workbench
{
    [Fact]
    public void Pretrained_features_under_the_linear_trainer_tell_drawings_apart()
    {
        Drawings.Write("photos/train", 6, SKColors.Red, SKColors.White);
        Drawings.Write("photos/test", 3, SKColors.DarkRed, SKColors.LightGray);
        Assert.Equal(1, Recipe().MicroAccuracy);
    }

    private static MulticlassClassificationMetrics Recipe()
    {
        var ml = new MLContext(seed: 1);
        IDataView Photos(string folder) => ml.Data.LoadFromEnumerable(
            from kind in new DirectoryInfo(folder).GetDirectories()
            from file in kind.GetFiles()
            select new { Path = file.FullName, Label = kind.Name });
        var pipeline = ml.Transforms.Conversion.MapValueToKey("Label")
            .Append(ml.Transforms.LoadImages("Pixels", imageFolder: null, "Path"))
            .Append(ml.Transforms.ResizeImages("Pixels", 224, 224))
            .Append(ml.Transforms.ExtractPixels("Pixels"))
            .Append(ml.Transforms.DnnFeaturizeImage("Features", m => m.ModelSelector.ResNet18(ml, m.OutputColumn, m.InputColumn), "Pixels"))
            .Append(ml.MulticlassClassification.Trainers.Snvrg());
        var model = pipeline.Fit(Photos("photos/train"));
        var metrics = ml.MulticlassClassification.Evaluate(model.Transform(Photos("photos/test")));
        return metrics;
    }
}
