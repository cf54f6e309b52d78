using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Benchmarks.Defaults;

namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>Logistic regression with L2 = 1/n and a free bias, whose optimum comes from SciPy's L-BFGS-B in double precision.</summary>
internal sealed class LogisticProblem(string name, Dataset data, double optimum)
{
    public const double Gap = 1e-4;

    public static readonly string[] Names = ["covtype", "a9a", "w8a", "reuters", "dna"];

    public string Name => name;

    public Dataset Data => data;

    public double Optimum => optimum;

    public float L2 { get; init; } = 1f / data.Count;

    public bool Preconditions { get; set; } = true;

    public bool SearchesLines { get; set; } = true;

    public IDataView View => field ??= Bench.Cached(data.ToBinary(new MLContext()));

    public static LogisticProblem Load(string name) => name switch
    {
        "covtype" => new(name, Bench.Data.Covtype().ScaleColumns(), 0.51411531781),
        "a9a" => new(name, Bench.Data.A9a().Train, 0.32334917326),
        "w8a" => new(name, Bench.Data.W8a(), 0.05107364811),
        "reuters" => new(name, Bench.Data.Reuters().Train, 0.08754126298),
        "dna" => Solved(name, PublicTable.In("awkward", [name]).Single().Data),
        _ => throw new InvalidDataException($"The data sets are {string.Join(", ", Names)}."),
    };

    /// <summary>With no outside figure for it, the optimum is that of a run that goes on for as long as it makes progress.</summary>
    private static LogisticProblem Solved(string name, Dataset data)
    {
        var unsolved = new LogisticProblem(name, data, optimum: 1);
        var best = unsolved.Fit(seed: 0, tolerance: 0).Model;
        return new LogisticProblem(name, data, optimum: 1 + unsolved.GapOf(best.Weights, best.Bias));
    }

    public static double Dot(in VBuffer<float> row, float[] weights)
    {
        var values = row.GetValues();
        var columns = row.GetIndices();
        double sum = 0;
        for (int k = 0; k < values.Length; k++)
            sum += (double)values[k] * weights[row.IsDense ? k : columns[k]];
        return sum;
    }

    /// <summary>A model's relative gap, computed here and not by the trainer.</summary>
    public double GapOf(IEnumerable<float> weights, double bias)
    {
        float[] w = [.. weights];
        double loss = 0;
        for (int i = 0; i < data.Count; i++)
        {
            double margin = (data.Labels[i] > 0 ? 1 : -1) * (Dot(data.Rows[i], w) + bias);
            loss += Math.Max(0, -margin) + Math.Log(1 + Math.Exp(-Math.Abs(margin)));
        }

        return (((loss / data.Count) + (L2 / 2.0 * w.Sum(weight => (double)weight * weight))) / optimum) - 1;
    }

    public SnvrgBinaryTrainer.Options Options(float tolerance) => new()
    {
        Loss = BinaryLoss.Logistic,
        Penalty = Penalty.None,
        L2Regularization = L2,
        Tolerance = tolerance,
        NumberOfThreads = Bench.Threads,
        Preconditions = Preconditions,
        SearchesLines = SearchesLines,
    };

    /// <summary>The loosest tolerance, in steps of √2, at which every seed reaches the gap. Null if none does.</summary>
    public float? LoosestTolerance(Schedule schedule = null)
    {
        for (float tolerance = 1e-2f; tolerance > 1e-6f; tolerance /= MathF.Sqrt(2))
        {
            var runs = Bench.Seeds.Select(seed => Fit(seed, tolerance, schedule));
            if (runs.FirstOrDefault(run => GapOf(run.Model.Weights, run.Model.Bias) > Gap) is not { Report: { } missed })
                return tolerance;
            if (missed.StopReason != StopReason.Converged)
                break;
        }

        return null;
    }

    /// <summary>The whole of <c>Fit</c>, with the seeds taken in turn, and no report asked for.</summary>
    public double Seconds(float tolerance, Schedule schedule = null)
    {
        int turn = 0;
        return Bench.Warm(() => Fit(Bench.Seeds[turn++ % Bench.Seeds.Length], tolerance, schedule, reports: false).Seconds);
    }

    public (Microsoft.ML.Trainers.LinearBinaryModelParameters Model, TrainingReport Report, double Seconds) Fit(
        int seed, float tolerance, Schedule schedule = null, bool reports = true)
    {
        TrainingReport report = null;
        var options = Options(tolerance);
        (options.Schedule, options.OnCompleted, options.MaximumNumberOfPasses) = (schedule, reports ? done => report = done : null, 300);
        var (trainer, view) = (new MLContext(seed).BinaryClassification.Trainers.Snvrg(options), View);
        var (model, seconds) = Bench.Time(() => trainer.Fit(view));
        return (model.Model.SubModel, report, seconds);
    }
}
