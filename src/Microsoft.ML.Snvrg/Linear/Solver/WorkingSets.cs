using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>
/// Under a sparse penalty most weights stay zero, so epochs run on a copy of the few columns that are in the model or near to entering it
/// (Tibshirani and others, 2012; Massias, Gramfort and Salmon, 2018). When they end, a full gradient checks the columns that were left out.
/// </summary>
internal sealed class WorkingSets : IDisposable
{
    // Chosen by hand: a new set has this many columns for each that is in the model, and at least so many.
    private const double ColumnsPerNonzero = 2;
    private const int MinColumns = 64;

    // Chosen by hand: a set that holds every column that is needed is kept until it is this many times the size of a new one.
    private const int MaxOversize = 3;

    // Chosen by hand: a copy of more than this share of the columns saves too little.
    private const double MaxShareOfColumns = 0.5;

    private readonly LinearProblem _problem;
    private readonly int _maxColumns;
    private ColumnSubsetRunner? _runner;

    /// <summary>Collective.</summary>
    public WorkingSets(LinearProblem problem)
    {
        _problem = problem;

        // A copy takes at most a float for each row and column, or else what the rows themselves do. It has the budget of a draw from
        // spilled rows.
        var rows = problem.Data.Rows;
        long budget = problem.Workspace.SampleBytes;
        double affordable = rows.IsSpilled ? 0
            : rows.Bytes <= budget ? double.MaxValue
            : budget / (sizeof(float) * (double)(rows.Count + problem.Sample.Rows.Count));
        Span<double> negated = [-Math.Min(affordable, MaxShareOfColumns * problem.Layout.Columns)];
        problem.Workspace.Cluster.Max(negated);
        _maxColumns = (int)-negated[0];
    }

    /// <summary>A set from a checkpoint, or null if this run cannot use it.</summary>
    public int[]? Accept(int[]? saved) =>
        saved is [>= 0, .., int last] && saved.Length <= _maxColumns && last < _problem.Layout.Columns
            && saved.Zip(saved.Skip(1)).All(pair => pair.First < pair.Second) ? saved : null;

    /// <summary>Whether a column outside the set would enter the model, at a point whose gradient is whole.</summary>
    public bool LeavesOut(int[] columns, Objective objective, EvaluatedPoint point) => LeavesOut(columns, Urges(objective, point));

    /// <summary>
    /// The columns to work on from a point whose gradient is whole, or null for all of them. They are the last ones if those will do.
    /// </summary>
    public int[]? Choose(int[]? last, Objective objective, EvaluatedPoint point)
    {
        using var phase = PhaseClock.Enter(Phase.WorkingSets);
        float[] urges = Urges(objective, point);
        int size = (int)Math.Max(MinColumns, ColumnsPerNonzero * urges.AsSpan().Count(float.PositiveInfinity));
        if (last is not null && !LeavesOut(last, urges) && last.Length <= MaxOversize * size)
            return last;

        // A set that fell short is outgrown, so that the same few columns cannot take turns for ever.
        if (last is not null && LeavesOut(last, urges))
            size = Math.Max(size, Math.Min(
                last.Length + urges.Count(urge => urge is > 1 and < float.PositiveInfinity), (int)(ColumnsPerNonzero * last.Length)));
        if (size > _maxColumns)
            return null;

        int[] columns = [.. Enumerable.Range(0, urges.Length)];
        Array.Sort(urges, columns);
        columns = columns[^size..];
        Array.Sort(columns);
        return columns;
    }

    /// <summary>Collective, unless the set is the one that was last asked for.</summary>
    public IEpochRunner RunnerFor(int[] columns)
    {
        using var phase = PhaseClock.Enter(Phase.WorkingSets);
        if (_runner?.Columns != columns)
        {
            Dispose();
            _runner = new ColumnSubsetRunner(_problem, columns);
        }

        return _runner;
    }

    public void Dispose()
    {
        _runner?.Dispose();
        _runner = null;
    }

    private static bool LeavesOut(int[] columns, float[] urges) =>
        columns.Count(column => urges[column] > 1) < urges.Count(urge => urge > 1);

    /// <summary>
    /// For each column, the loss's slope over the penalty's, which is above 1 if it would enter the model, or infinity if it is in it.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private float[] Urges(Objective objective, EvaluatedPoint point)
    {
        var layout = _problem.Layout;
        float[] mean = _problem.Coordinates.Mean;
        float[] urges = new float[layout.Columns], penaltySlopes = new float[layout.Stride];
        objective.Regularizer.Slopes(penaltySlopes, penaltySlopes);
        for (int output = 0; output < layout.Outputs; output++)
        {
            Span<float> x = layout.Output(point.X, output), gradient = layout.Output(point.Loss.Gradient, output);
            for (int j = 0; j < urges.Length; j++)
            {
                float urge = x[j] != 0
                    ? float.PositiveInfinity
                    : Math.Min(float.MaxValue, Math.Abs(gradient[j] - (mean[j] * gradient[layout.Bias])) / penaltySlopes[j]);
                urges[j] = urge > urges[j] ? urge : urges[j];
            }
        }

        return urges;
    }
}
