using System.Runtime.InteropServices;
using System.Security.Cryptography;
using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Benchmarks;

/// <summary>
/// A hash of the scores of many small models, from every trainer and both engines. A change that should alter no result
/// leaves this table as it was, on the same machine.
/// </summary>
internal static class ModelHashes
{
    private const int Rows = 600;
    private const int Classes = 4;

    private delegate IEstimator<ITransformer> Trainer(MLContext ml, Engine engine);

    private enum Label
    {
        Binary,
        Multiclass,
        Regression,
    }

    public static void Run()
    {
        Bench.Header("Trainer", "Dense, Cpu", "Sparse, Cpu", "Dense, Torch", "Sparse, Torch");
        foreach (var loss in Enum.GetValues<BinaryLoss>())
            Row($"binary, {loss}", Label.Binary, (ml, engine) =>
                ml.BinaryClassification.Trainers.Snvrg(new SnvrgBinaryTrainer.Options { Engine = engine, Loss = loss }));
        foreach (var loss in Enum.GetValues<MulticlassLoss>())
            Row($"multiclass, {loss}", Label.Multiclass, (ml, engine) =>
                ml.MulticlassClassification.Trainers.Snvrg(new SnvrgMulticlassTrainer.Options { Engine = engine, Loss = loss }));
        foreach (var loss in Enum.GetValues<RegressionLoss>())
            Row($"regression, {loss}", Label.Regression, (ml, engine) =>
                ml.Regression.Trainers.Snvrg(new SnvrgRegressionTrainer.Options { Engine = engine, Loss = loss }));
        foreach (var penalty in Enum.GetValues<Penalty>())
            Row($"binary, {penalty}, balanced", Label.Binary, (ml, engine) =>
                ml.BinaryClassification.Trainers.Snvrg(
                    new SnvrgBinaryTrainer.Options { Engine = engine, Penalty = penalty, BalanceClasses = true }));

        foreach (var rule in Enum.GetValues<StepRule>())
            Row($"network, multiclass, {rule}", Label.Multiclass, (ml, engine) =>
                ml.MulticlassClassification.Trainers.SnvrgNetwork(Short(new SnvrgNetworkTrainer.Options { StepRule = rule }, engine)));
        Row("network, binary, balanced", Label.Binary, (ml, engine) =>
            ml.BinaryClassification.Trainers.SnvrgNetwork(Short(new SnvrgNetworkBinaryTrainer.Options { BalanceClasses = true }, engine)));
        Row("network, regression", Label.Regression, (ml, engine) =>
            ml.Regression.Trainers.SnvrgNetwork(Short(new SnvrgNetworkRegressionTrainer.Options(), engine)));
        Row(
            "LeNet",
            Label.Multiclass,
            (ml, engine) =>
                ml.MulticlassClassification.Trainers.SnvrgNetwork(
                    Short(new SnvrgNetworkTrainer.Options { Network = Network.LeNet(1, 28, 28) }, engine)),
            width: 28 * 28);

        Bench.Header("With a validation set", "Dense", "Sparse");
        Validated("binary", Label.Binary, (ml, train, test) => ml.BinaryClassification.Trainers.Snvrg().Fit(train, test));
        Validated("multiclass path", Label.Multiclass, (ml, train, test) =>
            ml.MulticlassClassification.Trainers.Snvrg(penalty: Penalty.Mcp).FitPath(train, test, 5).Best.Model);
        Validated("binary path, unused", Label.Binary, (ml, train, _) =>
            ml.BinaryClassification.Trainers.Snvrg(penalty: Penalty.Scad).FitPath(train, null, 5).Best.Model);
        Validated("regression path, unused", Label.Regression, (ml, train, _) =>
            ml.Regression.Trainers.Snvrg(penalty: Penalty.L1).FitPath(train, null, 5).Best.Model);
        Validated("network", Label.Multiclass, (ml, train, test) =>
            ml.MulticlassClassification.Trainers.SnvrgNetwork(maximumNumberOfPasses: 12).Fit(train, test));
    }

    private static TOptions Short<TOptions>(TOptions options, Engine engine)
        where TOptions : SnvrgNetworkOptions
    {
        options.Engine = engine;
        options.MaximumNumberOfPasses = 2;
        return options;
    }

    private static void Row(string name, Label label, Trainer trainer, int? width = null) => Bench.Row([
        name,
        .. from engine in new[] { Engine.Cpu, Engine.Torch }
           from sparse in new[] { false, true }
           let ml = new MLContext(seed: 1)
           let view = View(ml, label, sparse, width, seed: 0)
           select Hash(trainer(ml, engine).Fit(view).Transform(view))]);

    private static void Validated(string name, Label label, Func<MLContext, IDataView, IDataView, ITransformer> fit) => Bench.Row([
        name,
        .. from sparse in new[] { false, true }
           let ml = new MLContext(seed: 1)
           let view = View(ml, label, sparse, width: null, seed: 0)
           select Hash(fit(ml, view, View(ml, label, sparse, width: null, seed: 1)).Transform(view))]);

    /// <summary>Labels that follow the first columns, with noise. Sparse rows are wide enough for the low-rank preconditioner.</summary>
    private static IDataView View(MLContext ml, Label label, bool sparse, int? width, int seed)
    {
        var random = new Random(seed);
        int columns = width ?? (sparse ? 1500 : 20);
        var rows = new VBuffer<float>[Rows];
        float[] labels = new float[Rows];
        for (int i = 0; i < Rows; i++)
        {
            int[] stored = [.. Enumerable.Range(0, columns).Where(j => !sparse || j < Classes || random.Next(40) == 0)];
            float[] values = Array.ConvertAll(stored, _ => random.NextSingle());
            rows[i] = new VBuffer<float>(columns, stored.Length, values, sparse ? stored : null);
            float signal = values[0] - values[1] + (0.5f * (random.NextSingle() - 0.7f));
            labels[i] = label switch
            {
                Label.Binary => signal > 0 ? 1 : 0,
                Label.Multiclass => Enumerable.Range(0, Classes).MaxBy(c => values[c] + (0.3f * random.NextSingle())),
                _ => 10 * signal,
            };
        }

        var data = new Dataset(rows, labels, columns);
        return label switch
        {
            Label.Binary => data.ToBinary(ml),
            Label.Multiclass => data.ToMulticlass(ml),
            _ => data.ToRegression(ml),
        };
    }

    private static string Hash(IDataView scored)
    {
        string column = scored.Schema.GetColumnOrNull("Probability") is null ? "Score" : "Probability";
        float[] scores = scored.Schema[column].Type is VectorDataViewType
            ? [.. scored.GetColumn<float[]>(column).SelectMany(row => row)]
            : [.. scored.GetColumn<float>(column)];
        return Convert.ToHexString(SHA256.HashData(MemoryMarshal.AsBytes(scores.AsSpan())), 0, 4);
    }
}
