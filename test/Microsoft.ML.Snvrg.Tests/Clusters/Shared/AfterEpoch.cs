namespace Microsoft.ML.Snvrg.Tests.Clusters;

/// <summary>Does something in the middle of a run: at its third report.</summary>
internal sealed class AfterEpoch(Action act) : IProgress<EpochReport>
{
    private int _reports;

    public void Report(EpochReport value)
    {
        if (++_reports == 3)
            act();
    }
}
