using System.Diagnostics;
using Spectre.Console;

namespace Microsoft.ML.Snvrg.Shell;

/// <summary>A live bar on a terminal, and a plain line every few seconds when the output is redirected.</summary>
public static class ProgressBar
{
    private static readonly TimeSpan LineInterval = TimeSpan.FromSeconds(2);

    /// <summary>Says how much of the work is done, from 0 to 1, and in a few words how it is going.</summary>
    public delegate void Update(double fraction, string status);

    /// <summary>Runs <paramref name="work"/> under a bar, which is cleared at the end.</summary>
    public static T Run<T>(string title, Func<Update, T> work)
    {
        var clock = Stopwatch.StartNew();

        // The pace is taken from the first update on, since the time before it goes to reading the data.
        (double Seconds, double Fraction)? first = null;
        string Describe(double fraction, string status)
        {
            first ??= (clock.Elapsed.TotalSeconds, fraction);
            (double seconds, double done) = (clock.Elapsed.TotalSeconds - first.Value.Seconds, fraction - first.Value.Fraction);
            return done > 0 ? $"{status}, about {Format(seconds * Math.Max(0, 1 - fraction) / done)} left" : status;
        }

        if (Console.IsOutputRedirected || !AnsiConsole.Profile.Capabilities.Ansi)
        {
            TimeSpan due = LineInterval;
            return work((fraction, status) =>
            {
                string description = Describe(fraction, status);
                if (clock.Elapsed < due)
                    return;
                due = clock.Elapsed + LineInterval;
                Console.WriteLine($"{title}: {100 * fraction:F0}%, {description}");
            });
        }

        return AnsiConsole.Progress()
            .AutoClear(true)
            .Columns(new ProgressBarColumn { Width = 15 }, new TaskDescriptionColumn { Alignment = Justify.Left })
            .Start(context =>
            {
                ProgressTask task = context.AddTask(Markup.Escape(title), maxValue: 1);
                return work((fraction, status) =>
                {
                    task.Value = fraction;
                    task.Description = Markup.Escape($"{title}: {Describe(fraction, status)}");
                });
            });
    }

    private static string Format(double seconds) => seconds switch
    {
        < 100 => $"{Math.Ceiling(seconds)} s",
        < 6000 => $"{seconds / 60:F0} min",
        _ => $"{seconds / 3600:F1} h",
    };
}
