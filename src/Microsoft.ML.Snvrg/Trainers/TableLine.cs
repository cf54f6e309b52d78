using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Planning;
using Microsoft.ML.Snvrg.Linear.Problem;
using Microsoft.ML.Snvrg.Linear.Solver;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Runs;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Trainers;

/// <summary>
/// The path straight from a table's columns and flags to its output: the default linear model, fitted to a copy of the rows.
/// </summary>
internal sealed class TableLine
{
    // Chosen by hand: a line learns little from more rows than this.
    private const int MaxRows = 1 << 16;

    private readonly TableEncoding _encoding;
    private readonly int _stride;
    private readonly ScoredLabels? _leftOut;
    private readonly LabelScale _units;

    /// <summary>Collective.</summary>
    /// <param name="run">The network's run.</param>
    /// <param name="options">Its settings.</param>
    /// <param name="encoding">Gives the flags.</param>
    /// <param name="scoresTrueClasses">Whether the members' scores are those of the true classes, and not of the labels.</param>
    public TableLine(TrainingRun run, SnvrgNetworkOptions options, TableEncoding encoding, bool scoresTrueClasses)
    {
        (_encoding, _stride) = (encoding, (int)Math.Ceiling((double)run.Data.TotalRows / MaxRows));
        var own = new Options(options, run.Data.Task) { TimeLimitInSeconds = options.TimeLimitInSeconds };
        using var data = Copy(run);
        var quiet = run.Beside(own, run.Workspace, data);
        using var checkpoint = LinearCheckpoint.Open(quiet, own, start: null);
        using var problem = new LinearProblem(quiet, own);
        using var solver = LinearJob.CreateSolver(problem, checkpoint);
        var fit = new LinearFit(problem, new FitSteps(problem, solver, strength: null, ProgressRange.Whole, validation: null), own.Family)
            .Run(start: null);

        GivesUpOnCodes = problem.Coordinates.Coded.Count > problem.Coordinates.Ignored.Count;
        BlamesLabels = fit.Family.BlamesLabels;
        var calibration = scoresTrueClasses && fit.Family.Mistakes is not null ? fit.Explained().Calibration : fit.MatchLabels();
        float[] x = problem.Layout.Rescaled(fit.X, calibration.Slope, calibration.Biases);
        var line = problem.Coordinates.ToModel(x);
        int width = encoding.WidthWithoutRamps;
        float[] parameters = new float[(width + 1) * data.Outputs];
        for (int output = 0; output < data.Outputs; output++)
        {
            parameters[(data.Outputs * width) + output] =
                (float)problem.Coordinates.Label.ToLabel(problem.Layout.Output(x, output)[problem.Layout.Bias]);
            foreach (var (column, weight) in line.Columns.Zip(line.Weights[output]))
                parameters[(output * width) + column] = weight;
        }

        // A bias that made up for a column's large offset would lose the rest to rounding.
        var scaling = Scaling.None(width) with { InputOffsets = problem.Coordinates.Shifts() };
        Model = new NetworkModel(data.Task, new Architecture(Network.Input(), width, data.Outputs), parameters, scaling);
        var leftOut = fit.Solution.Reason == StopReason.SingleClass ? null : calibration.Apply(fit.Estimate());
        (_leftOut, _units) = (problem.Sample.Picked is null ? leftOut : null, problem.Coordinates.Label);
    }

    public NetworkModel Model { get; }

    /// <summary>Whether it gives extreme scores to rows with codes such as 9999, which the members can score well.</summary>
    public bool GivesUpOnCodes { get; }

    public bool BlamesLabels { get; }

    /// <summary>Whether its left-out scores are rough estimates, which may flatter it. It then gets at most half of the blend.</summary>
    public bool IsRough => _leftOut is { AreRough: true };

    /// <summary>Some rows with the line's scores, in these units.</summary>
    /// <param name="rows">The rows.</param>
    /// <param name="stored">Where each lies in <paramref name="data"/>.</param>
    /// <param name="data">Their features.</param>
    /// <param name="units">The network's.</param>
    /// <param name="leavesOut">Whether they are training rows that are to be scored as if the line had not seen them.</param>
    public ScoredLabels Score(ScoredLabels rows, Func<int, int> stored, TrainingSet data, LabelScale units, bool leavesOut)
    {
        float[] scores = new float[rows.Scores.Length];
        var inputs = new SparseRow();
        int width = _encoding.WidthWithoutRamps;
        double[] biases = [.. Enumerable.Range(0, rows.Outputs).Select(output => Model.Parameters[(rows.Outputs * width) + output]
            - Model.Scaling.InputOffsets.Select((offset, j) => (double)offset * Model.Parameters[(output * width) + j]).Sum())];
        for (int row = 0; row < rows.Count; row++)
        {
            using var borrowed = data.Rows.Borrow(stored(row));
            _encoding.Extend(borrowed.Row.Values, borrowed.Row.Columns, width, inputs);
            bool wasSeen = leavesOut && _leftOut is not null && stored(row) % _stride == 0;
            for (int output = 0; output < rows.Outputs; output++)
            {
                double score = wasSeen ? _units.ToLabel(_leftOut!.ScoresOf(stored(row) / _stride)[output]) : biases[output];
                for (int k = 0; k < inputs.Count && !wasSeen; k++)
                    score += (double)inputs.Values[k] * Model.Parameters[(output * width) + inputs.Columns[k]];
                scores[(row * rows.Lanes) + output] = (float)((score - units.Centre) / units.Scale);
            }
        }

        return rows with { Scores = scores };
    }

    /// <summary>The linear solver rewrites the rows that it is given.</summary>
    private TrainingSet Copy(TrainingRun run)
    {
        var data = run.Data;
        var rows = new RowStore(_encoding.WidthWithoutRamps, run.Workspace.SampleBytes, run.TemporaryFolder);
        try
        {
            var (packer, inputs) = (new RowPacker(rows), new SparseRow());
            double[] totals = new double[3 + data.ClassWeights.Length];
            data.Rows.Scan(run.Workspace.Poll, block =>
            {
                for (int i = Simd.RoundUp(block.FirstRow, _stride) - block.FirstRow; i < block.Count; i += _stride)
                {
                    _encoding.Extend(block[i].Values, block[i].Columns, rows.Width, inputs);
                    packer.TryAdd(block[i].Label, block[i].Weight, inputs.Values, inputs.Columns);
                    totals[2] += block[i].Weight;
                    if (data.ClassWeights.Length > 0)
                        totals[3 + (int)block[i].Label] += block[i].Weight;
                }
            });
            rows.Seal();

            double weight = totals[2];
            (totals[0], totals[1]) = (rows.Count, rows.ValueCount);
            run.Workspace.Cluster.Sum(totals);
            return new TrainingSet(data.Task, rows)
            {
                TotalRows = (long)totals[0],
                TotalValues = (long)totals[1],
                TotalWeight = totals[2],
                ClassWeights = totals[3..],
                Share = weight / totals[2],
                SkippedRows = 0,
                EffectiveRows = data.EffectiveRows / _stride,
                HasExposure = data.HasExposure,
                Positions = data.Positions,
                Groups = data.Groups?.Where((_, row) => row % _stride == 0).ToArray(),
            };
        }
        catch
        {
            rows.Dispose();
            throw;
        }
    }

    private sealed class Options(SnvrgNetworkOptions network, LearningTask task) : SnvrgLinearOptions(Penalty.None)
    {
        internal override LearningTask Task => task;

        internal override Family Family => network.Family;

        internal override bool BalancesClasses => network.BalancesClasses;
    }
}
