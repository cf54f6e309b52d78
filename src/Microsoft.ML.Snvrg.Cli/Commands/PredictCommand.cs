using System.CommandLine;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Reading;
using Microsoft.ML.Snvrg.Cli.Reporting;
using Microsoft.ML.Snvrg.Cli.Scoring;
using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Commands;

/// <summary><c>snvrg predict</c>.</summary>
internal static class PredictCommand
{
    public static CliCommand Create()
    {
        var modelPath = new Argument<string>("model") { Description = "The model.zip that train wrote, or its folder." };
        var file = new Argument<string>("file")
        {
            Description = "A file with the model's columns in any order, or a picture or a folder of them.",
        };
        var output = new Option<string>("--out")
        {
            Description = "The CSV file to write.",
            HelpName = "file",
            DefaultValueFactory = _ => "predictions.csv",
        };
        var format = new FormatOptions();
        var command = new CliCommand("predict", "Writes a file's rows again, each with its prediction and the probability of each class.")
        {
            modelPath,
            file,
            output,
        };
        format.AddTo(command);

        return command.Does((parsed, cancellation) =>
        {
            List<string> notices = [];
            string path = parsed.GetRequiredValue(output);
            long rows = Predict(
                parsed.GetRequiredValue(modelPath), parsed.GetRequiredValue(file), path, format.Read(parsed, notices, cancellation));
            notices.ForEach(Tool.Notice);
            Tool.Say($"Wrote {Wording.Count(rows, "prediction")} to {path}.");
        });
    }

    private static long Predict(string modelPath, string inputPath, string outputPath, ReadOptions options)
    {
        if (new[] { modelPath, inputPath }.Any(path => OutputFile.Resolve(path) == OutputFile.Resolve(outputPath)))
            throw new ArgumentException($"--out would write over '{outputPath}', which is being read. Name another file.");

        var model = SavedModel.Load(modelPath);
        string[] classes = model.Rules.Classes;
        string[] added = ["Prediction", .. classes.Select(name => $"Probability_{name}")];
        IEnumerable<string> Cells(Prediction prediction) =>
            prediction.Probabilities.Select(probability => $"{probability}")
                .Prepend(classes.Length == 0 ? $"{prediction.Value}" : classes[(int)prediction.Value]);

        return CleanFile.Read(model.Inputs, inputPath, labelled: false, options, file =>
        {
            // The file may be the output of an earlier run, and then its own columns give way.
            string[] names = Header.Names([.. added, .. file.Names], added.Length + file.Names.Length)[added.Length..];
            using var output = new OutputFile(outputPath);
            long count = CsvWriter.Write(
                output.Stream,
                [.. names, .. added],
                file.Batches.SelectMany(batch =>
                    batch.Rows.Zip(model.Predict(batch), (row, prediction) => row.Cells.Concat(Cells(prediction)))));
            output.Commit();
            return count;
        });
    }
}
