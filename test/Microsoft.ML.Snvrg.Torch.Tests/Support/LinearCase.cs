using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Linear.Preconditioning;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Torch.Tests.Support;

/// <summary>Random weighted rows for a linear model, and random vectors, preconditioners and regularizers to go with them.</summary>
internal sealed class LinearCase : IDisposable
{
    public static readonly Mistakes Uneven = new(rate: 0.3, [[0.7, 0.25, 0.05], [0.01, 0.9, 0.09], [0.3, 0.1, 0.6]]);

    private readonly Random _random = new(7);

    public LinearCase(string loss, int rows, int columns, bool sparse, long residentBytes = long.MaxValue)
    {
        // A regression has no classes, and −1 stands for labels of at least 0.
        (Loss, int classes) = loss switch
        {
            "sigmoid" => (LossFunction.Of(default(SigmoidLoss)), 2),
            "logistic" => (LossFunction.Of(default(LogisticLoss)), 2),
            "softmax" => (LossFunction.Of(default(SoftmaxLoss)), 5),
            "generalized" => (LossFunction.Of(default(GeneralizedCrossEntropyLoss)), 19),
            "flipped" => (LossFunction.Of(new FlippedLogisticLoss(0.05f, 0.3f)), 2),
            "mistaken" => (LossFunction.Under(Uneven), 3),
            "poisson" => (LossFunction.Of(new TweedieLoss(1)), -1),
            "tweedie" => (LossFunction.Of(new TweedieLoss(1.5f)), -1),
            "pinball" => (LossFunction.Of(new PinballLoss(0.8f, 0.3f)), 0),
            "squared" => (LossFunction.Of(default(SquaredLoss)), 0),
            "huber" => (LossFunction.Of(new HuberLoss(0.5f)), 0),
            "cauchy" => (LossFunction.Of(new CauchyLoss(0.5f)), 0),
            _ => (LossFunction.Of(new TukeyLoss(0.4f)), 0),
        };
        Layout = new Layout(columns, classes > 2 ? classes : 1);
        Rows = new RowStore(columns, residentBytes);
        for (int i = 0; i < rows; i++)
        {
            // Some sparse rows are empty, and a dense store has a few sparse rows too.
            int[] used = sparse || i % 10 == 0
                ? [.. Enumerable.Range(0, i % 6).Select(_ => _random.Next(columns)).Distinct().Order()]
                : null;
            float label = classes > 0 ? _random.Next(classes) : Math.Max(classes < 0 ? 0 : -2, Uniform(-2, 2));
            var row = Rows.Append(label, Uniform(0.2f, 1.8f), used?.Length ?? columns, dense: used is null);
            used?.CopyTo(row.Columns);
            foreach (ref float value in row.Values)
                value = Uniform(-1, 1);
        }

        Rows.Seal();
    }

    public RowStore Rows { get; }

    public Layout Layout { get; }

    public LossFunction Loss { get; }

    public float[] DrawPoint() => [.. Enumerable.Range(0, Layout.Outputs).SelectMany(_ => Line(-0.5f, 0.5f, Layout.Columns + 1))];

    public Regularizer DrawRegularizer(string penalty)
    {
        Regularizer Of<T>(T chosen)
            where T : struct, IPenalty =>
                Regularizer.Of(chosen, Line(0, 0.1f, Layout.Columns), Line(0.5f, 2, Layout.Columns), factor: 0.8f);
        return penalty switch
        {
            "saturating" => Of(new SaturatingPenalty(0.2f, 2)),
            "l1" => Of(new L1Penalty(0.2f)),
            "mcp" => Of(new McpPenalty(0.2f, 3)),
            "scad" => Of(new ScadPenalty(0.2f, 3.7f)),
            _ => Of(new LogSumPenalty(0.1f, 0.3f)),
        };
    }

    public OutputPreconditioner[] DrawMetrics(string kind) => [.. Enumerable.Range(0, Layout.Outputs).Select(_ =>
    {
        int columns = Layout.Columns;
        var (factors, count) = kind switch
        {
            "full" => (FactorRows.Triangle(columns), columns),
            "low rank" => (FactorRows.Rectangle(3, columns), 3),
            _ => (FactorRows.None, 0),
        };
        for (int k = 0; k < count; k++)
            Line(-0.2f, 0.2f, kind == "full" ? k + 1 : columns).AsSpan(0, factors.Length(k)).CopyTo(factors[k]);
        return new OutputPreconditioner(Line(-1, 1, columns), Line(0.5f, 2, columns), Uniform(1, 4), factors, kind == "full" ? 1 : -1);
    })];

    public FactorRows DrawJointFactor()
    {
        var factor = FactorRows.Triangle(Layout.Length);
        for (int k = 0; k < Layout.Length; k++)
        {
            for (int j = 0; j <= k; j++)
                factor[k][j] = Uniform(-0.2f, 0.2f);
        }

        return factor;
    }

    public void Dispose() => Rows.Dispose();

    private float Uniform(float least, float most) => least + ((most - least) * _random.NextSingle());

    private float[] Line(float least, float most, int used) =>
        [.. Enumerable.Range(0, Layout.Stride).Select(j => j < used ? Uniform(least, most) : 0)];
}
