using System.Text.RegularExpressions;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

/// <summary>Puts the library's messages, which are for programmers, in terms of the user's columns and the tool's flags.</summary>
internal static partial class TrainerMessages
{
    // Each sentence of advice that the tool has a flag for. Any other that names an option of the library is left out.
    private static readonly (string Option, string Advice)[] Flags =
    [
        (nameof(SnvrgOptions.MaximumNumberOfPasses), "Pass a larger --passes."),
        (nameof(SnvrgBinaryTrainer.Options.BalanceClasses), "Try --balance."),
        (nameof(TrainingReport.SuspectRows), "They are listed among the labels that look wrong."),
        ("Loss to Squared", "If they are right and should count in the mean, pass --loss squared."),
    ];

    /// <summary>Trains, and rewords the trainer's refusal if it has one.</summary>
    public static Fitted Fit(Learner learner, Problem problem, EncodedRows encoded)
    {
        try
        {
            return learner.Fit(encoded.Train);
        }
        catch (Exception e) when (e is ArgumentException or InvalidOperationException && e.InnerException is null
            && Reword(e.Message, problem, encoded) is { Length: > 0 } message && message != e.Message)
        {
            throw new InvalidDataException(message, e);
        }
    }

    public static string Reword(string message, Problem problem, EncodedRows encoded)
    {
        string Name(Capture slot) => problem.Rules.Source switch
        {
            SourceKind.Table => Wording.Quote(encoded.SourceOf(int.Parse(slot.Value, null)).Column.Rule.Name),
            SourceKind.LibSvm =>
                $"feature {problem.Rules.Indices?[int.Parse(slot.Value, null)] ?? int.Parse(slot.Value, null) + problem.Rules.FirstIndex}",
            _ => "some pixels",
        };
        string Named(Match match) => match.Groups["slot"].Success
            ? Wording.List(match.Groups["slot"].Captures.Select(Name).Distinct()) + (match.Groups["more"].Success ? " and more" : "")
            : match.Groups["label"].Success ? Wording.Quote(problem.Target.Name)
            : match.Groups["width"].Success ? "features" : "made of the columns";

        // The user's names go in last and at once, so that none is taken for a word of the library's.
        IEnumerable<string> sentences = SentenceEnd().Split(SolverDetail().Replace(message, "")).Select(sentence =>
            Array.Find(Flags, flag => sentence.Contains(flag.Option, StringComparison.Ordinal)).Advice
            ?? (LibraryName().IsMatch(sentence) ? null : sentence)).OfType<string>();
        return Reference().Replace(string.Join(' ', sentences), Named);
    }

    [GeneratedRegex(@"(?<=\.) (?=[A-Z])")]
    private static partial Regex SentenceEnd();

    [GeneratedRegex(
        @", with stationarity \S+ against a Tolerance of [-+.0-9E]*[0-9]"
        + "|, before it is converted to float| before the values become floats")]
    private static partial Regex SolverDetail();

    [GeneratedRegex(@"\b([A-Z][a-z0-9]+){2,}\b|\bMLContext\b|(?<!\A)\b(Tolerance|Loss|Penalty|Schedule|Engine|Calibrate)\b")]
    private static partial Regex LibraryName();

    [GeneratedRegex(
        @"(the )?(feature )?slots? \[?((?<slot>[0-9]+)(, (?=[0-9…]))?)+(?<more>…[^\]]*)?\]?( of 'Features')?"
        + @"|(?<label>'Label')|(?<width>\bslots\b( of 'Features')?)|'Features'")]
    private static partial Regex Reference();
}
