namespace Microsoft.ML.Snvrg;

/// <summary>Sparse models at a falling series of penalty strengths.</summary>
/// <typeparam name="TTransformer">The type that the trainer's <c>Fit</c> returns.</typeparam>
public sealed class PenaltyPath<TTransformer>
{
    internal PenaltyPath(IReadOnlyList<PathPoint<TTransformer>> points, int best) => (Points, Best) = (points, points[best]);

    /// <summary>The models, from the strongest penalty to the weakest.</summary>
    public IReadOnlyList<PathPoint<TTransformer>> Points { get; }

    /// <summary>The one with the least <see cref="PathPoint{TTransformer}.Criterion"/>.</summary>
    public PathPoint<TTransformer> Best { get; }
}
