namespace Samples.PaperExperiments.LeNet;

/// <summary>One training run.</summary>
/// <param name="Readings">About one a pass.</param>
/// <param name="Undone">How often the trainer found that the run had blown up, and went back.</param>
/// <param name="Diverged">Whether it gave up.</param>
internal sealed record Trial(Reading[] Readings, int Undone, bool Diverged)
{
    /// <summary>A value at the end of the run. A run that diverged ranks last.</summary>
    public double Final(Func<Reading, double> value) => Diverged || Readings.Length == 0 ? double.PositiveInfinity : value(Readings[^1]);
}

internal sealed record Reading(double Passes, double Seconds, double TrainingLoss, double TestErrorPercent);
