namespace Microsoft.ML.Snvrg.Runs;

/// <summary>A part of a run's progress, which goes from 0 to 1.</summary>
internal readonly record struct ProgressRange(double From, double To)
{
    public static ProgressRange Whole => new(0, 1);

    public double At(double share) => double.Lerp(From, To, share);

    public ProgressRange Part(double from, double to) => new(At(from), At(to));
}
