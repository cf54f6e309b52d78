using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>Adds to a linear run's report what it found of wrong labels. Every method is collective.</summary>
internal static class SuspectLabels
{
    private delegate void Visitor(int part, int row, float label, float weight, ReadOnlySpan<float> scores);

    public static TrainingReport AddTo(TrainingReport report, FitResult fit, bool isRead) =>
        fit.Solution.Reason == StopReason.SingleClass ? report
        : fit.Family is Losses.Classification ? WithWrongClasses(report, fit, isRead && fit.Solution.Reason != StopReason.TimeLimit)
        : WithWildLabels(report, fit, isRead);

    /// <summary>A loss that was named allows for no estimate of the mistakes, so one is made for the list alone.</summary>
    private static TrainingReport WithWrongClasses(TrainingReport report, FitResult fit, bool isRead)
    {
        bool isAutomatic = fit.Problem.Family.IsAutomatic;
        var noise = !isRead ? null : fit.Family.BlamesLabels ? fit.Explained() : isAutomatic ? null : RobustFit.Diagnose(fit);
        var suspects = new Suspects();
        if (noise is not null)
        {
            // With more rows than the sample holds, leaving one out hardly changes its score.
            var leftOut = fit.Problem.Sample.Picked is null ? fit.Estimate() : null;
            Scan(fit, (_, row, label, _, scores) =>
                suspects.Judge(row, (int)label, leftOut is null ? scores : leftOut.ScoresOf(row), noise));
        }

        var mistakes = fit.Family.BlamesLabels ? fit.Family.Mistakes : null;
        return suspects.AddTo(report, fit.Problem.Data) with
        {
            LabelNoise = isAutomatic ? mistakes?.Rate ?? 0 : null,
            LabelMistakes = Suspects.Describe(mistakes),
        };
    }

    private static TrainingReport WithWildLabels(TrainingReport report, FitResult fit, bool isRead)
    {
        var (problem, units, suspects) = (fit.Problem, fit.Problem.Coordinates.Label, new Suspects());
        var gap = isRead && fit.Family.HasScale ? problem.Wild!.Gap(problem.RowsAt(fit.X)) : null;
        if ((fit.Family.Cutoff ?? (gap is { IsLikely: true } ? gap.Cutoff : null)) is not { } cutoff)
            return report with { LabelNoise = problem.Family.IsAutomatic ? 0 : null };

        var sums = new (long Count, double Weight)[problem.Data.Rows.ScanParts];
        Scan(fit, (part, row, label, weight, scores) =>
        {
            if (!(Math.Abs(scores[0] - label) > cutoff))
                return;
            suspects.Add(row, Math.Abs(scores[0] - label), (float)units.ToLabel(scores[0]));
            sums[part] = (sums[part].Count + 1, sums[part].Weight + weight);
        });

        long count = (long)problem.Rows.Total(sums.Sum(sum => sum.Count));
        double share = problem.Rows.Total(sums.Sum(sum => sum.Weight) * problem.Sample.Scale);
        string column = problem.Options.LabelColumnName;
        if (fit.Family.Cutoff is not null && count > 0)
            problem.Run.Warn(WildLabels.Warning(count, problem.Data.TotalRows, column, cutoff * units.Scale, "the model's prediction"));
        return suspects.AddTo(report, problem.Data) with { LabelNoise = problem.Family.IsAutomatic ? share : null };
    }

    /// <summary>Scores all of this rank's rows.</summary>
    private static void Scan(FitResult fit, Visitor visit)
    {
        var (rows, layout, workspace) = (fit.Problem.Data.Rows, fit.Problem.Layout, fit.Problem.Workspace);
        var weights = new InterleavedMatrix(layout, workspace.Team);
        weights.Load(fit.X);
        var chunks = new RowChunk?[rows.ScanParts];
        rows.Scan(workspace.Team, chunks.Length, workspace.Poll, (part, _, block) =>
        {
            var chunk = chunks[part] ??= new RowChunk(layout);
            for (int start = 0, lanes = InterleavedMatrix.LanesFor(layout.Outputs); start < block.Count; start += RowChunk.Capacity)
            {
                chunk.Take(block, start);
                chunk.Score<RowKernels.Plain>(weights, chunk.Scores);
                for (int i = 0; i < chunk.Rows.Length; i++)
                    visit(
                        part,
                        block.FirstRow + start + i,
                        chunk.Rows[i].Label,
                        chunk.Rows[i].Weight,
                        chunk.Scores.AsSpan(i * lanes, layout.Outputs));
            }
        });
    }
}
