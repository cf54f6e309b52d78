using System.Numerics;
using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Tests.Clusters;

/// <summary>
/// Ranks as threads, for one Fit. Where MPI would hang or mix up data, it fails: all ranks must make the same calls with the same lengths.
/// </summary>
internal sealed class ThreadCluster : Cluster, ICluster
{
    private readonly Meeting _meeting;

    private ThreadCluster(Meeting meeting, int rank) => (_meeting, Rank) = (meeting, rank);

    public override int Rank { get; }

    public override int Size => _meeting.Calls.Length;

    /// <summary>The calls to <see cref="Max"/>, which is how the ranks read the clock.</summary>
    public int ClockChecks { get; private set; }

    /// <summary>Runs every rank, and returns what each got: a model or an error.</summary>
    public static Outcome[] Run(int size, Func<Cluster, Outcome> rank) => RunAll(size, cluster => Outcome.Catch(() => rank(cluster)));

    /// <summary>Runs every rank, and throws if one does.</summary>
    public static T[] RunAll<T>(int size, Func<ThreadCluster, T> rank)
    {
        var meeting = new Meeting(size);
        var ranks = Enumerable.Range(0, size).Select(number =>
            Task.Factory.StartNew(() => rank(new ThreadCluster(meeting, number)), TaskCreationOptions.LongRunning));
        return Task.WhenAll(ranks).WaitAsync(TimeSpan.FromMinutes(5)).GetAwaiter().GetResult();
    }

    public void Sum(Span<double> values) => Reduce("Sum", values, (left, right) => left + right);

    public void Sum(Span<float> values) => Reduce("Sum", values, (left, right) => left + right);

    public void Max(Span<double> values)
    {
        ClockChecks++;
        Reduce("Max", values, Math.Max);
    }

    public byte[][] Exchange(byte[] message) => Array.ConvertAll(_meeting.Attend(Rank, "Exchange", [.. message]), bytes => bytes.ToArray());

    public void Abandon(Exception cause) => _meeting.End($"Rank {Rank} failed: {cause.Message}");

    public void Dispose() => _meeting.End($"Rank {Rank} finished while another had a call to make.");

    internal override ICluster Join(Action poll) => this;

    private void Reduce<T>(string name, Span<T> values, Func<T, T, T> combine)
        where T : unmanaged, INumber<T>
    {
        byte[][] ranks = _meeting.Attend(Rank, $"{name} of {values.Length} {typeof(T).Name}", MemoryMarshal.AsBytes(values).ToArray());
        ranks[0].CopyTo(MemoryMarshal.AsBytes(values));
        foreach (byte[] rank in ranks[1..])
        {
            var theirs = MemoryMarshal.Cast<byte, T>(rank);
            for (int i = 0; i < values.Length; i++)
                values[i] = combine(values[i], theirs[i]);
        }
    }

    private sealed class Meeting(int size)
    {
        private byte[][] _brought = new byte[size][];
        private int _present;
        private string _ended;

        public string[] Calls { get; } = new string[size];

        public byte[][] Attend(int rank, string call, byte[] message)
        {
            lock (Calls)
            {
                byte[][] brought = _brought;
                (Calls[rank], brought[rank]) = (call, message);
                if (++_present == size && _ended is null)
                {
                    Assert.True(Calls.All(other => other == call), $"The ranks made different calls: {string.Join(", ", Calls)}.");
                    (_brought, _present) = (new byte[size][], 0);
                    Monitor.PulseAll(Calls);
                }

                while (_brought == brought && _ended is null)
                    Monitor.Wait(Calls);
                return _brought != brought ? brought : throw new InvalidOperationException(_ended);
            }
        }

        public void End(string reason)
        {
            lock (Calls)
            {
                _ended ??= reason;
                Monitor.PulseAll(Calls);
            }
        }
    }
}
