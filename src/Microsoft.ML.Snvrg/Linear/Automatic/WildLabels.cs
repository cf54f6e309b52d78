using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Automatic;

/// <summary>Looks for a <see cref="TailGap"/> in a regression's residuals. Every member is collective.</summary>
internal sealed class WildLabels(LinearProblem problem)
{
    // Chosen by hand: from this share on, labels of zero are ordinary data, wherever the others lie.
    private const double OrdinaryShareOfZeros = 0.05;

    // Chosen by hand: from this many on, far rows may be a noisier group of their own. Their neighbours are the rows that are
    // scored within the range of all but the outer tenths of them.
    private const int MinGroupRows = 10;
    private const double OuterShare = 0.1;

    private readonly SampleAnalysis _sample = problem.Analysis;
    private readonly double _commonLabel = problem.Analysis.CommonLabel;
    private readonly float _ordinaryZero = OrdinaryZero(problem);

    /// <summary>The likeliest gap among all the residuals at <paramref name="x"/>, however weak.</summary>
    public TailGap? Gap(float[] x)
    {
        _sample.Score(x);
        return GapAmong(_ => true);
    }

    /// <summary>The residual beyond which rows stand apart, or null if none do.</summary>
    /// <param name="x">A robust solution.</param>
    /// <param name="scoresAreSound">Whether the far rows' scores say which rows are like them. Far feature values make them extreme.</param>
    public double? Cutoff(float[] x, bool scoresAreSound)
    {
        if (Gap(x) is not { IsClear: true } gap)
            return null;

        double cutoff = gap.Cutoff;
        var farScores = _sample.Collect(row => _sample.Line(row)[0], row => MayBeWild(row) && Math.Abs(_sample.Residual(row)) > gap.Cutoff);
        if (scoresAreSound && farScores.TotalWeight * Math.Min(problem.Data.TotalRows, problem.Data.EffectiveRows) >= MinGroupRows)
        {
            // Rows must stand apart from those that the model takes to be like them, and not only from a quieter group.
            float low = farScores.Quantile(OuterShare), high = farScores.Quantile(1 - OuterShare);
            if (GapAmong(row => _sample.Line(row)[0] >= low && _sample.Line(row)[0] <= high) is not { } local || !(local.IsClear || local.Evidence > gap.Evidence / 2))
                return null;
            cutoff = Math.Max(cutoff, local.Cutoff);
        }

        var ordinary = _sample.Collect(row => Math.Abs(_sample.Residual(row)), row => _sample.Label(row) == _ordinaryZero);
        return ordinary.TotalWeight > 0 ? Math.Max(cutoff, ordinary.Quantile(1 - OuterShare)) : cutoff;
    }

    /// <summary>The label zero in the solver's units if it is ordinary, and otherwise NaN.</summary>
    private static float OrdinaryZero(LinearProblem problem)
    {
        float zero = problem.Coordinates.Label.ToSolver(0);
        return problem.Analysis.Labels().Share(label => label == zero) is >= OrdinaryShareOfZeros and < 1 ? zero : float.NaN;
    }

    private bool MayBeWild(int row) => _sample.Label(row) != _commonLabel && _sample.Label(row) != _ordinaryZero;

    private TailGap? GapAmong(Func<int, bool> rows)
    {
        // A common label is the centre, but neither it nor zeros say how far the other rows spread.
        double centre = _sample.Collect(_sample.Residual, row => rows(row) && (MayBeWild(row) || _sample.Label(row) == _commonLabel)).Median();
        var distances = _sample.Collect(_sample.Residual, row => rows(row) && MayBeWild(row)).Distances(centre);
        double? given = problem.Options.GivenResidualScale / problem.Coordinates.Label.Scale;
        double spread = given ?? Math.Max(AutomaticHyperparameters.MinResidualScale, WeightedValues.PerMedianDeviation * distances.Median());
        return TailGap.Find(distances, spread, problem.Data.EffectiveRows);
    }
}
