using System.Diagnostics;

namespace Microsoft.ML.Snvrg.Compute;

/// <summary>What a linear run spends its time on.</summary>
internal enum Phase
{
    Reading,
    Scaling,
    FullGradients,
    Preconditioner,
    Steps,
    LineSearch,
    WorkingSets,
    Choosing,
}

/// <summary>
/// Times the phases of runs on the thread that started it, and the jobs that they split into parts, for the benchmark program.
/// Time outside any phase counts as <see cref="Phase.Choosing"/>. Unless one is started, it costs a null check.
/// </summary>
internal sealed class PhaseClock : IDisposable
{
    [ThreadStatic]
    private static PhaseClock? _current;

    private Phase _phase = Phase.Choosing;
    private long _since = Stopwatch.GetTimestamp();

    private PhaseClock()
    {
    }

    public static PhaseClock? Current => _current;

    /// <summary>The seconds in each phase, its jobs' included.</summary>
    public double[] Seconds { get; } = new double[Enum.GetValues<Phase>().Length];

    /// <summary>The jobs of several parts that a team of one thread ran.</summary>
    public List<(Phase Phase, int Parts, double Seconds)> Jobs { get; } = [];

    public static PhaseClock Start() => _current = new PhaseClock();

    /// <summary>Counts the time until the result is disposed towards a phase.</summary>
    public static Scope Enter(Phase phase) => new(_current?.SwitchTo(phase));

    public void AddJob(int parts, long startTimestamp) => Jobs.Add((_phase, parts, Stopwatch.GetElapsedTime(startTimestamp).TotalSeconds));

    public void Dispose()
    {
        SwitchTo(_phase);
        _current = null;
    }

    private Phase SwitchTo(Phase next)
    {
        long now = Stopwatch.GetTimestamp();
        var last = _phase;
        Seconds[(int)last] += (double)(now - _since) / Stopwatch.Frequency;
        _since = now;
        _phase = next;
        return last;
    }

    /// <summary>Goes back to the phase before.</summary>
    public readonly struct Scope(Phase? outer) : IDisposable
    {
        public void Dispose()
        {
            if (outer is { } phase)
                _current?.SwitchTo(phase);
        }
    }
}
