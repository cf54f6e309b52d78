using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Tests.NetworkTrainers;

/// <summary>Ranks as threads of this process. It fails if they ever make different collective calls.</summary>
internal sealed class ThreadCluster(int rank, ThreadCluster.Meeting meeting) : Cluster, ICluster
{
    public override int Rank => rank;

    public override int Size => meeting.Offers.Length;

    /// <summary>The calls to <see cref="Max"/>, which is how the ranks read the clock.</summary>
    public int ClockChecks { get; private set; }

    public static T[] Run<T>(int size, Func<ThreadCluster, T> work)
    {
        using var barrier = new Barrier(size);
        using var abandoned = new CancellationTokenSource(TimeSpan.FromMinutes(2));
        var meeting = new Meeting(barrier, abandoned, new (string, Array)[size]);
        var ranks = Enumerable.Range(0, size).Select(rank => Task.Factory.StartNew(() => work(new ThreadCluster(rank, meeting)), TaskCreationOptions.LongRunning));
        return Task.WhenAll(ranks).GetAwaiter().GetResult();
    }

    public void Sum(Span<double> values) => Reduce(values, (left, right) => left + right);

    public void Sum(Span<float> values) => Reduce(values, (left, right) => left + right);

    public void Max(Span<double> values)
    {
        ClockChecks++;
        Reduce(values, Math.Max);
    }

    public byte[][] Exchange(byte[] message) => Meet(message, nameof(Exchange));

    public void Abandon(Exception cause) => meeting.Abandoned.Cancel();

    public void Dispose()
    {
    }

    internal override ICluster Join(Action poll) => this;

    private void Reduce<T>(Span<T> values, Func<T, T, T> combine, [CallerMemberName] string call = "") =>
        Meet(values.ToArray(), $"{call} of {values.Length} {typeof(T)}").Aggregate((left, right) => [.. left.Zip(right, combine)]).CopyTo(values);

    private T[][] Meet<T>(T[] values, string call)
    {
        meeting.Offers[rank] = (call, values);
        meeting.Barrier.SignalAndWait(meeting.Abandoned.Token);
        (string Call, Array Values)[] offers = [.. meeting.Offers];
        meeting.Barrier.SignalAndWait(meeting.Abandoned.Token);
        Assert.All(offers, offer => Assert.Equal(call, offer.Call));
        return [.. offers.Select(offer => (T[])offer.Values)];
    }

    internal sealed record Meeting(Barrier Barrier, CancellationTokenSource Abandoned, (string Call, Array Values)[] Offers);
}
