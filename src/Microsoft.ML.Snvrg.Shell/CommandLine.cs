using System.CommandLine;
using System.CommandLine.Parsing;
using System.Globalization;
using System.Reflection;

namespace Microsoft.ML.Snvrg.Shell;

/// <summary>
/// What the tool and every sample do alike: it answers --help, stops on Ctrl+C, and reports a user's mistake in one line.
/// </summary>
public static class CommandLine
{
    private const int Refused = 1;
    private const int BadUsage = 2;
    private const int Interrupted = 130;

    /// <summary>Parses the arguments, runs the program and returns its exit code.</summary>
    public static int Run(this RootCommand command, string[] args, Action<ParseResult, CancellationToken> program) =>
        command.Does(program).Run(args);

    /// <summary>Gives a command its program.</summary>
    public static T Does<T>(this T command, Action<ParseResult, CancellationToken> program)
        where T : System.CommandLine.Command
    {
        command.SetAction((parsed, cancellation) => Task.Run(() => Guard(() => program(parsed, cancellation)), CancellationToken.None));
        return command;
    }

    /// <summary>Parses the arguments, runs the program of the command that they name and returns its exit code.</summary>
    public static int Run(this RootCommand command, string[] args)
    {
        CultureInfo.CurrentCulture = CultureInfo.DefaultThreadCurrentCulture = CultureInfo.InvariantCulture;
        ParseResult result = command.Parse(args, new ParserConfiguration { ResponseFileTokenReplacer = null });
        if (result.Errors is [ParseError error, ..])
            return Fail($"{error.Message.TrimEnd('.')}. See --help.", BadUsage);

        var configuration = new InvocationConfiguration
        {
            EnableDefaultExceptionHandler = false,
            ProcessTerminationTimeout = TimeSpan.FromSeconds(5),
        };
        return result.InvokeAsync(configuration).GetAwaiter().GetResult();
    }

    /// <summary>Refuses a number under <paramref name="least"/>.</summary>
    public static Option<T> AtLeast<T>(this Option<T> option, int least)
    {
        option.Validators.Add(result =>
        {
            if (result.Tokens is [Token token] && double.TryParse(token.Value, CultureInfo.InvariantCulture, out double value)
                && !(value >= least))
                result.AddError($"{option.Name} must be at least {least}, not {token.Value}.");
        });
        return option;
    }

    /// <summary>The --seed option.</summary>
    public static Option<int> Seed() => new("--seed") { Description = "The seed of every random choice.", DefaultValueFactory = _ => 1 };

    /// <summary>The --out option. Its default is beside the program, in the build output, so that a run leaves the sources alone.</summary>
    public static Option<string> OutputFolder() => new("--out")
    {
        Description = "The folder to write to.",
        HelpName = "folder",
        DefaultValueFactory = _ => Path.Combine(AppContext.BaseDirectory, "output"),
    };

    private static int Guard(Action program)
    {
        try
        {
            program();
            return 0;
        }
        catch (Exception e) when (Unwrap(e) is OperationCanceledException)
        {
            return Fail("Interrupted.", Interrupted);
        }
        catch (Exception e) when (Unwrap(e) is ArgumentException or InvalidDataException or InvalidOperationException
            or FormatException or IOException or UnauthorizedAccessException or NotSupportedException)
        {
            return Fail(Unwrap(e).Message, Refused);
        }
        catch (Exception e) when (Unwrap(e) is OutOfMemoryException)
        {
            return Fail("There is not enough memory. Try fewer rows or columns.", Refused);
        }
        catch (Exception e)
        {
            Exception cause = e.GetBaseException();
            return Fail($"An unforeseen {cause.GetType().Name} in {cause.TargetSite?.DeclaringType?.Name}: {cause.Message}", Refused);
        }
    }

    // ML.NET's cursors rethrow what happened on a worker thread inside an InvalidOperationException that says only that.
    private static Exception Unwrap(Exception e) =>
        e.InnerException is Exception inner
        && (e is AggregateException or TargetInvocationException || (e is InvalidOperationException && e.Source == "Microsoft.ML.Data"))
            ? Unwrap(inner)
            : e;

    private static int Fail(string message, int exitCode)
    {
        Console.Error.WriteLine(Terminal.Printable(
            string.Join(' ', message.Split(['\r', '\n', '\t'], StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries))));
        return exitCode;
    }
}
