using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Runs;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Linear.Solver;

/// <summary>Sets up a linear run, from the checkpoint if there is one, and turns its solutions into models and a report.</summary>
internal sealed class LinearRun : IDisposable
{
    private readonly TrainingRun _run;
    private readonly Journal _journal;
    private readonly IStageSolver _solver;
    private int _stages;

    /// <summary>Collective.</summary>
    /// <param name="run">The run.</param>
    /// <param name="options">Its options.</param>
    /// <param name="start">The model to start from, if any.</param>
    /// <param name="solver">Makes the solver, on the engine that was chosen.</param>
    public LinearRun(TrainingRun run, SnvrgLinearOptions options, LinearModel? start, Func<LinearProblem, Journal, IStageSolver> solver)
    {
        (_run, Options) = (run, options);
        var journal = new Journal();
        run.Resume(start is null ? [] : [.. start.Biases, .. start.Weights.SelectMany(weights => weights)], reader => journal = Journal.Read(reader));
        _journal = journal;
        foreach (var data in new[] { run.Data, run.Validation }.OfType<TrainingSet>().Where(_ => options.BalancesClasses))
            ClassBalance.Apply(data, run.Workspace);

        Problem = new LinearProblem(run.Data, run.Workspace, run.Seed);
        try
        {
            if (!journal.Fits(Problem.Layout.Length))
                throw new InvalidDataException($"The checkpoint '{options.CheckpointPath}' holds vectors of the wrong length. It was left as it is; delete it to start afresh.");
            Analysis = new SampleAnalysis(Problem, run.Workspace);
            if (run.Data.Task == LearningTask.Regression)
                StandardizeLabels();
            Objectives = new ObjectiveFactory(options, Problem);
            Validation = run.Validation is null ? null : new LinearValidation(run.Validation, Problem.Coordinates, run.Workspace);
            Start = start is null ? null : Problem.Coordinates.FromModel(start);
            _solver = solver(Problem, journal);
        }
        catch
        {
            Problem.Dispose();
            throw;
        }
    }

    public SnvrgLinearOptions Options { get; }

    public LinearProblem Problem { get; }

    public SampleAnalysis Analysis { get; }

    public ObjectiveFactory Objectives { get; }

    public LinearValidation? Validation { get; }

    /// <summary>The user's starting model, in the solver's coordinates.</summary>
    public float[]? Start { get; }

    /// <summary>The passes up to the end of the last stage that was asked for, even while a resumed run replays them.</summary>
    public double Passes => (double)(_stages == 0 ? 0 : _stages <= _journal.Finished.Count ? _journal.Finished[_stages - 1].Evaluations : _journal.Evaluations) / _run.Data.TotalRows;

    /// <summary>The passes allowed for one model. Where a pass is nearly free, the default allows many.</summary>
    public int PassBudget => Options.MaximumNumberOfPasses ?? (int)Math.Clamp(1e9 / ((Problem.ValuesPerRow + 8) * _run.Data.TotalRows), 500, 10_000);

    public Action<string> Warn => _run.Warn;

    public Solution Solve(Stage stage)
    {
        _stages++;
        return _solver.Solve(stage);
    }

    /// <summary>The model at a solution, calibrated if its loss does not give probabilities by itself.</summary>
    public LinearModel ToModel(Fitted fitted)
    {
        float[] x = fitted.Solution.X;
        if (fitted.NeedsCalibration && _run.Data.Task == LearningTask.Binary)
            return Problem.Coordinates.ToModel(x) with { Calibration = Analysis.Summarize(x).Calibrate(_run.Data.TotalWeight) };
        if (fitted.NeedsCalibration && Options.CalibratesScores && Analysis.Temperature(x) is var factor)
            x = Array.ConvertAll(x, weight => factor * weight);
        return Problem.Coordinates.ToModel(x);
    }

    /// <summary>Saves the last checkpoint, warns if the solution is not stationary, and reports on it.</summary>
    public TrainingReport Finish(Fitted fitted)
    {
        var solution = fitted.Solution;
        if (solution.Reason != StopReason.TimeLimit)
            _run.Checkpoint(writer => _journal.Write(writer, Problem.Layout.Length));

        string shortfall = Invariant($"with stationarity {solution.Stationarity:G2} against a Tolerance of {Options.Tolerance:G2}");
        if (solution.Reason == StopReason.PassLimit)
            Warn($"Training ran out of passes before it converged, {shortfall}. Raise MaximumNumberOfPasses or Tolerance.");
        if (solution.Reason == StopReason.Stalled)
            Warn($"Training stopped making progress before it converged, {shortfall}. {(Options.StepSize is null ? "Single precision may allow no better" : "Try another StepSize, or leave it null")}.");

        double scale = Problem.Coordinates.Label.Scale;
        return new TrainingReport
        {
            StopReason = solution.Reason,
            Objective = solution.Objective * scale * scale,
            Stationarity = solution.Stationarity,
            Passes = Passes,
            Schedule = _solver.Schedule,
            L2Regularization = fitted.Tuning.L2,
            PenaltyStrength = Options.Penalty == Penalty.None ? null : fitted.Tuning.Strength,
            ResidualScale = Options.Family.HasScale ? fitted.Tuning.ResidualScale * scale : null,
        };
    }

    public void Dispose()
    {
        _solver.Dispose();
        Problem.Dispose();
    }

    private void StandardizeLabels()
    {
        var labels = Analysis.Residuals(x: null);
        double centre = Options.Family.HasScale ? labels.Median() : labels.Mean();
        double spread = Options.Family.HasScale ? labels.RobustDeviation(centre) : labels.Deviation(centre);
        Problem.RescaleLabels(centre, spread > 1e-9 * Math.Abs(centre) ? Math.Clamp(spread, 1e-15, 1e15) : 1);
    }
}
