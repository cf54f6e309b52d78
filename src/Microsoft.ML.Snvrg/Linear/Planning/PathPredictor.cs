namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>
/// Guesses a path's next solutions from its last ones. While the same weights are in the model, a lasso's are nearly linear in λ
/// (Efron and others, 2004), and so is what a nonconvex penalty adds to them.
/// </summary>
/// <param name="ratio">Each λ over the one before.</param>
internal sealed class PathPredictor(double ratio)
{
    private float[]? _convexBefore;
    private float[]? _convex;
    private float[]? _final;

    /// <summary>Notes a model's solution under the L1 penalty, and its own.</summary>
    public void Add(float[] convex, float[] final) => (_convexBefore, _convex, _final) = (_convex, convex, final);

    /// <summary>Where a solve from <paramref name="start"/> may end, or null if nothing tells.</summary>
    public float[]? Guess(float[] start, bool isFinal)
    {
        if (_convex is null || _final is null)
            return null;
        if (start.SequenceEqual(_convex))
            return _convexBefore is null ? null : Moved(start, _convexBefore, _convex);
        return isFinal && !_final.SequenceEqual(_convex) ? Moved(start, _convex, _final) : null;
    }

    /// <summary>Repeats an earlier move, shortened as λ is. No weight enters the model or crosses zero.</summary>
    private float[] Moved(float[] start, float[] from, float[] to)
    {
        float[] guess = new float[start.Length];
        for (int at = 0; at < guess.Length; at++)
        {
            float moved = start[at] + (float)(ratio * (to[at] - from[at]));
            guess[at] = moved * start[at] > 0 ? moved : 0;
        }

        return guess;
    }
}
