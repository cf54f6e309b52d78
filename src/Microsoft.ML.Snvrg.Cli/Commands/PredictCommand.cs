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
        var reasons = new Option<int?>("--reasons")
        {
            Description = "Add each row's strongest reasons, against a typical row.",
            HelpName = "count",
        }.AtLeast(1);
        var format = new FormatOptions();
        var command = new CliCommand("predict", "Writes a file's rows again, each with its prediction and the probability of each class.")
        {
            modelPath,
            file,
            output,
            reasons,
        };
        format.AddTo(command);

        return command.Does((parsed, cancellation) =>
        {
            List<string> notices = [];
            string path = parsed.GetRequiredValue(output);
            long rows = Predict(
                parsed.GetRequiredValue(modelPath),
                parsed.GetRequiredValue(file),
                path,
                parsed.GetValue(reasons) ?? 0,
                format.Read(parsed, notices, cancellation));
            notices.ForEach(Tool.Notice);
            Tool.Say($"Wrote {Wording.Count(rows, "prediction")} to {path}.");
        });
    }

    private static long Predict(string modelPath, string inputPath, string outputPath, int reasons, ReadOptions options)
    {
        if (new[] { SavedModel.Locate(modelPath), inputPath }.Any(path => OutputFile.Resolve(path) == OutputFile.Resolve(outputPath)))
            throw new ArgumentException($"--out would write over '{outputPath}', which is being read. Name another file.");

        var model = SavedModel.Load(modelPath);
        if (reasons > 0 && Explainer.Obstacle(model.Rules) is string obstacle)
            throw new ArgumentException($"--reasons cannot be given for this model: {obstacle}.");
        if (reasons > Explainer.MaxColumns)
            throw new ArgumentException($"--reasons must be at most {Explainer.MaxColumns}, not {reasons}.");
        if (model.Rules.Threshold is float threshold)
            options.Notice(
                $"The model predicts {Wording.Quote(model.Rules.Classes[1])} from a probability of {Wording.Chance(threshold)}.");

        string[] classes = model.Rules.Classes;
        string[] bounds = model.Rules.Interval is null ? [] : ["Lower", "Upper"];
        string[] added =
        [
            "Prediction",
            .. classes.Select(name => $"Probability_{name}"),
            .. bounds,
            .. Enumerable.Range(1, reasons).Select(rank => $"Reason{rank}"),
        ];
        IEnumerable<string> Cells(Prediction prediction) =>
            (prediction.Bounds is (float lower, float upper) ? [lower, upper] : prediction.Probabilities).Select(number => $"{number}")
                .Prepend(classes.Length == 0 ? $"{prediction.Value}" : classes[(int)prediction.Value]);

        var explainer = new Explainer(model.Rules, model.Predict);
        IEnumerable<IEnumerable<string>> Lines(Batch batch, int[] positions)
        {
            Prediction[] predictions = model.Predict(batch);
            double[][] effects = reasons > 0 ? explainer.Effects(batch.Inputs, predictions) : [];
            IEnumerable<string> Why(FileRow row, int i) => Reasons.Strongest(effects.Select(column => column[i]), reasons)
                .Select(reason =>
                    explainer.Describe(reason.Column, row.Cells.ElementAt(positions[reason.Column]), reason.Effect, predictions[i]))
                .Concat(Enumerable.Repeat("", reasons)).Take(reasons);
            return batch.Rows.Select((row, i) => row.Cells.Concat(Cells(predictions[i])).Concat(reasons > 0 ? Why(row, i) : []));
        }

        return CleanFile.Read(model.Inputs, inputPath, labelled: false, options, file =>
        {
            // The file may be the output of an earlier run, and then its own columns give way.
            string[] names = Header.Names([.. added, .. file.Names], added.Length + file.Names.Length)[added.Length..];
            using var output = new OutputFile(outputPath);
            long count = CsvWriter.Write(
                output.Stream, [.. names, .. added], file.Batches.SelectMany(batch => Lines(batch, file.Positions)));
            output.Commit();
            return count;
        });
    }
}
