using System.CommandLine;
using System.Text.Json;
using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Commands;

/// <summary>The snvrg command.</summary>
internal static class Tool
{
    public static int Run(string[] args) => new RootCommand("Trains an ML.NET model on your data with SNVRG, and predicts with it.")
    {
        TrainCommand.Define(new CliCommand("train", TrainCommand.Description), defaultFolder: "model"),
        PredictCommand.Create(),
        EvaluateCommand.Create(),
        ExportCommand.Create(),
    }.Run(args is [] ? ["--help"] : args);

    /// <summary>Tells the user of a guess, or of something that was left out.</summary>
    public static void Notice(string text) => Console.Error.WriteLine(Terminal.Printable(text));

    public static void Say(string text) => Console.WriteLine(Terminal.Printable(text));

    /// <summary>An option that takes one of an enum's values, written in lower case with hyphens.</summary>
    public static Option<T?> Choice<T>(string name, string description)
        where T : struct, Enum
    {
        static string Spell(T value) => JsonNamingPolicy.KebabCaseLower.ConvertName(value.ToString());
        string[] choices = Array.ConvertAll(Enum.GetValues<T>(), Spell);
        return new Option<T?>(name)
        {
            Description = description,
            HelpName = string.Join('|', choices),
            CustomParser = result =>
            {
                int index = Array.FindIndex(choices, choice => choice.Equals(result.Tokens[0].Value, StringComparison.OrdinalIgnoreCase));
                if (index < 0)
                    result.AddError($"{name} takes one of {string.Join(", ", choices)}, not '{result.Tokens[0].Value}'.");
                return index < 0 ? null : Enum.GetValues<T>()[index];
            },
        };
    }
}
