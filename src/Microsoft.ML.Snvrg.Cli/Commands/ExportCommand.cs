using System.CommandLine;
using Microsoft.ML.Snvrg.Cli.Reporting;
using Microsoft.ML.Snvrg.Cli.Scoring;
using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Commands;

/// <summary><c>snvrg export</c>.</summary>
internal static class ExportCommand
{
    public static CliCommand Create()
    {
        var modelPath = new Argument<string>("model") { Description = "The model.zip that train wrote, or its folder." };
        var output = new Option<string>("--out")
        {
            Description = "The ONNX file to write.",
            HelpName = "file",
            DefaultValueFactory = _ => "model.onnx",
        };
        var command = new CliCommand("export", "Writes a model as ONNX, and prints the cleaned inputs that it needs.")
        {
            modelPath,
            output,
        };
        return command.Does((parsed, cancellation) =>
        {
            string source = SavedModel.Locate(parsed.GetRequiredValue(modelPath)), path = parsed.GetRequiredValue(output);
            if (OutputFile.Resolve(source) == OutputFile.Resolve(path))
                throw new ArgumentException($"--out would write over '{path}', which is being read. Name another file.");

            var model = SavedModel.Load(source);
            using var file = new OutputFile(path);
            OnnxFile.Write(model, file.Stream);
            cancellation.ThrowIfCancellationRequested();
            file.Commit();

            OnnxFile.Inputs(model).Print();
            OnnxFile.Outputs(model).Print();
            Tool.Say($"Wrote {path}.");
        });
    }
}
