using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>A run's rows, rewritten in place into the solver's coordinates, and what every subproblem on them shares.</summary>
internal sealed class LinearProblem : IDisposable
{
    // Chosen by hand: a class that never occurs gets a share too small to matter, in place of none.
    private const double MinClassShare = 1e-9;

    // Chosen by hand: labels whose spread is below this share of their size are constant. Others' spread is kept within single precision's reach.
    private const double ConstantLabelBelow = 1e-9;
    private const double MaxLabelScale = 1e15;

    // Chosen by hand.
    private const double NegligibleShareOfEntropy = 0.01;

    /// <summary>Collective.</summary>
    public LinearProblem(TrainingRun run, SnvrgLinearOptions options)
    {
        using var phase = PhaseClock.Enter(Phase.Scaling);
        Run = run;
        Options = options;
        if (options.BalancesClasses)
            BalanceClasses();

        Coordinates = new Coordinates(Data, Workspace);
        Rarity = Coordinates.Rarity();
        Sample = RowSampler.RescaleAndDraw(Data, Coordinates, Workspace, run.Seed);
        try
        {
            Analysis = new SampleAnalysis(Sample, Layout, Data.ClassWeights.Length, Workspace);
            if (Data.Task == LearningTask.Regression)
                StandardizeLabels();
            Preconditioners = new PreconditionerBuilder(Sample, Layout, Data.TotalRows, Data.ValuesPerRow, Rarity, Workspace);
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

    public Coordinates Coordinates { get; }

    /// <inheritdoc cref="Coordinates.Rarity"/>
    public float[] Rarity { get; }

    public RowSample Sample { get; }

    public SampleAnalysis Analysis { get; }

    public PreconditionerBuilder Preconditioners { get; }

    public ObjectiveFactory Objectives { get; }

    public LinearValidation? Validation { get; }

    public TrainingSet Data => Run.Data;

    public Workspace Workspace => Run.Workspace;

    public Layout Layout => Coordinates.Layout;

    /// <summary>A classifier's objective below this is as good as zero. Without it, separable rows would be fitted for ever.</summary>
    public double NegligibleObjective =>
        NegligibleShareOfEntropy * Data.ClassWeights.Where(weight => weight > 0).Sum(weight => weight / Data.TotalWeight * Math.Log(Data.TotalWeight / weight));

    /// <summary>The best model that uses no feature, or near enough.</summary>
    public float[] NullModel()
    {
        float[] x = new float[Layout.Length];
        double[] logShares = Array.ConvertAll(Data.ClassWeights, weight => Math.Log(Math.Max(MinClassShare, weight / Data.TotalWeight)));
        for (int output = 0; output < Layout.Outputs; output++)
        {
            Layout.Output(x, output)[Layout.Bias] = Data.Task switch
            {
                LearningTask.Binary => (float)(logShares[1] - logShares[0]),
                LearningTask.Multiclass => (float)logShares[output],
                _ => 0,
            };
        }

        return x;
    }

    public void Dispose()
    {
        if (Sample.Rows != Data.Rows)
            Sample.Rows.Dispose();
    }

    private void BalanceClasses()
    {
        var balance = new ClassBalance(Data);
        balance.Apply(Data, Workspace);
        if (Run.Validation is { } validation)
            balance.Apply(validation, Workspace);
    }

    private void StandardizeLabels()
    {
        var labels = Analysis.Labels();
        bool robust = Options.Family.HasScale || Options.Family.IsAutomatic;
        double centre = robust ? labels.Median() : labels.Mean();
        double spread = robust ? labels.RobustDeviation(centre) : labels.Deviation(centre);
        bool varies = spread > ConstantLabelBelow * Math.Abs(centre);
        Coordinates.Label = new LabelScale(centre, varies ? Math.Clamp(spread, 1 / MaxLabelScale, MaxLabelScale) : 1);
        foreach (var rows in new[] { Data.Rows, Sample.Rows }.Distinct())
            rows.RewriteLabels(Coordinates.Label.ToSolver, Workspace);
        Sample.Scored.ReadLabels();
    }
}
