namespace Microsoft.ML.Snvrg.Tests.Support;

/// <summary>Calls back on the training thread, which <see cref="Progress{T}"/> does not.</summary>
internal sealed class Watcher(Action<EpochReport> see) : IProgress<EpochReport>
{
    /// <summary>Makes a run fail once it reports that so much of it is done.</summary>
    public static Watcher FailAt(double completion) => new(report =>
    {
        if (report.Completion >= completion)
            throw new OperationCanceledException();
    });

    public void Report(EpochReport value) => see(value);
}
