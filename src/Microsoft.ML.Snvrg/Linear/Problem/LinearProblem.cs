using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Runs;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>A run's rows, rewritten in place into the solver's coordinates, and what every subproblem on them shares.</summary>
internal sealed class LinearProblem : IDisposable
{
    // Chosen by hand.
    private const double NegligibleShareOfEntropy = 0.01;

    // Derived: with so many rows of its rarest class for each column, a model overfits by at most a percent of its loss.
    private const double AmpleRowsPerColumn = 50;

    /// <summary>Collective.</summary>
    public LinearProblem(TrainingRun run, SnvrgLinearOptions options)
    {
        using var phase = PhaseClock.Enter(Phase.Scaling);
        Run = run;
        Options = options;
        Family = options.Family;
        Units = new RowUnits(Data, Workspace);
        if (options.BalancesClasses)
            BalanceClasses();

        Coordinates = new Coordinates(Data, Family, Workspace);
        Rarity = Coordinates.Rarity();
        (Sample, WideSample) = RowSampler.RescaleAndDraw(Data, Coordinates, Workspace, run.Seed);
        try
        {
            Analysis = new SampleAnalysis(Sample, WideSample, Layout, Data.ClassWeights.Length, Workspace);
            RescaleLabels(Family.ScaleOf(Analysis.Labels, robustly: Family.HasScale || Family.IsAutomatic));
            int[] picked = Sample.Picked ?? [.. Enumerable.Range(0, Sample.Rows.Count)];
            Multiples = Array.ConvertAll(picked, Units.MultipleOf);
            (float, float, float) Read(int row) => (Sample.Scored.Labels[row], Sample.Scored.Weights[row], Multiples[row]);
            Rows = ScoredLabels.Of(picked.Length, Layout.Outputs, Workspace.Cluster, Read) with
            {
                Groups = Units.Group(picked),
                Poll = Workspace.Poll,
            };
            Rows = Rows with { ShareUnseen = 1 - (Rows.Total(picked.Length) / Data.TotalRows) };
            RarestShare = Family.HasLogLink
                ? Math.Min(0.5, Rows.Mean(Array.ConvertAll(Rows.Labels, label => (float)Math.Sign(label))))
                : Data.ClassWeights.Where(weight => weight > 0).DefaultIfEmpty(Data.TotalWeight / 2).Min() / Data.TotalWeight;
            Folds = Data.Groups is null ? null : Array.ConvertAll(picked, Units.FoldOf);
            Wild = Family is { HasDispersion: true, HasLogLink: false }
                ? new WildLabels(Rows, Coordinates.Label, options.GivenResidualScale)
                : null;
            Preconditioners = new PreconditionerBuilder(WideSample, Layout, Data.TotalRows, Data.ValuesPerRow, Rarity, Workspace)
            {
                IsFlat = !options.Preconditions,
            };
            Objectives = new ObjectiveFactory(options, Coordinates);
            Validation = run.Validation is null ? null : new LinearValidation(run.Validation, Coordinates, Workspace);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public TrainingRun Run { get; }

    public SnvrgLinearOptions Options { get; }

    /// <summary>The loss that the options name.</summary>
    public Family Family { get; }

    public RowUnits Units { get; }

    /// <summary>The sampled rows, with no scores.</summary>
    public ScoredLabels Rows { get; }

    /// <summary>The <see cref="RowUnits.MultipleOf"/> of each sampled row.</summary>
    public float[] Multiples { get; }

    /// <summary>The <see cref="RowUnits.FoldOf"/> of each sampled row, if the user gave groups.</summary>
    public int[]? Folds { get; }

    /// <summary>Judges the residuals, if the family has any.</summary>
    public WildLabels? Wild { get; }

    public Coordinates Coordinates { get; }

    /// <inheritdoc cref="Coordinates.Rarity"/>
    public float[] Rarity { get; }

    public RowSample Sample { get; }

    /// <summary>The rows that curvatures come from. They are more than <see cref="Sample"/>'s if many classes keep that small.</summary>
    public RowSample WideSample { get; }

    public SampleAnalysis Analysis { get; }

    public PreconditionerBuilder Preconditioners { get; }

    public ObjectiveFactory Objectives { get; }

    public LinearValidation? Validation { get; }

    public TrainingSet Data => Run.Data;

    public Workspace Workspace => Run.Workspace;

    public Layout Layout => Coordinates.Layout;

    /// <summary>Whether the rows are too many to overfit, so that leaving one out hardly changes its score.</summary>
    public bool HasAmpleRows =>
        Data.Groups is null && Units.Count * RarestShare >= AmpleRowsPerColumn * (Layout.Columns + 1);

    /// <summary>The share of the weight in the rarest class. Counts are as rare as those above zero.</summary>
    public double RarestShare { get; }

    /// <summary>A classifier's objective below this is as good as zero. Without it, separable rows would be fitted for ever.</summary>
    public double NegligibleObjective =>
        NegligibleShareOfEntropy * Data.ClassWeights.Where(weight => weight > 0).Sum(weight =>
            weight / Data.TotalWeight * Math.Log(Data.TotalWeight / weight));

    /// <summary>The best model that uses no feature, or near enough.</summary>
    public float[] NullModel()
    {
        float[] x = new float[Layout.Length];
        foreach (var (output, score) in Family.NullScores(Data.ClassWeights).Index())
            Layout.Output(x, output)[Layout.Bias] = (float)score;
        return x;
    }

    /// <summary>The sampled rows with their scores at a point.</summary>
    public ScoredLabels RowsAt(float[] x) => Rows with { Scores = [.. Sample.Scored.ScoresAt(x)] };

    public void Dispose()
    {
        foreach (var copy in new[] { Sample.Rows, WideSample.Rows }.Except([Data.Rows]))
            copy.Dispose();
    }

    private void BalanceClasses()
    {
        var balance = new ClassBalance(Data);
        balance.Apply(Data, Workspace);
        if (Run.Validation is { } validation)
            balance.Apply(validation, Workspace);
    }

    private void RescaleLabels(LabelScale scale)
    {
        if (scale == LabelScale.None)
            return;
        Coordinates.Label = scale;
        foreach (var rows in new[] { Data.Rows, Sample.Rows, WideSample.Rows, Run.Validation?.Rows }.OfType<RowStore>().Distinct())
            rows.RewriteLabels(scale.ToSolver, Workspace);
        Sample.Scored.ReadLabels();
        WideSample.Scored.ReadLabels();
    }
}
