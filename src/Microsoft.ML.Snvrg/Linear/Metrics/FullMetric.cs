using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Linear.Metrics;

/// <summary>The metric from a whole Gauss-Newton matrix, which is kept as a lower triangle with the bias as its last row.</summary>
internal static class FullMetric
{
    public static Metric[] Build(ThinnedRows[] thinned, float[] ridge, Layout layout, Workspace workspace)
    {
        // Several outputs already give the threads enough to share.
        int parts = layout.Outputs == 1 ? 2 : 1;
        var grams = new FactorRows[layout.Outputs * parts];
        workspace.Team.For(grams.Length, (job, _) =>
        {
            var terms = thinned[job / parts].Terms;
            grams[job] = Gram(terms.AsSpan((terms.Length * (job % parts) / parts)..(terms.Length * ((job % parts) + 1) / parts)), layout, workspace.Poll);
        });

        if (parts == 2)
            TensorPrimitives.Add<float>(grams[0].Values, grams[1].Values, grams[0].Values);
        foreach (var gram in grams.AsSpan(0, layout.Outputs))
            workspace.Cluster.Sum(gram.Values);

        var metrics = new Metric[layout.Outputs];
        workspace.Team.For(layout.Outputs, (output, _) => metrics[output] = Invert(grams[output], layout.Output(ridge, output), layout, workspace.Poll));
        return metrics;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static unsafe FactorRows Gram(ReadOnlySpan<(Row Row, float Curvature)> terms, Layout layout, Action poll)
    {
        // Beyond this share of nonzeros, whole registers of a row written out in full beat indexed adds.
        const int DenseFromOneIn = 8;
        var gram = FactorRows.Triangle(layout.Columns + 1);
        float[] dense = new float[layout.Stride];
        fixed (float* first = gram.Values, z = dense)
        {
            float* biasRow = first + gram.Start(layout.Bias);
            foreach (var (row, curvature) in terms)
            {
                poll();
                float* values = row.FirstValue;
                int* columns = row.FirstColumn;
                bool inFull = row.Count * DenseFromOneIn >= layout.Columns && row.Count > 2 * Lanes.Count;
                if (inFull)
                    row.CopyTo(dense);
                for (int a = 0, count = row.Count; a < count; a++)
                {
                    float scaled = curvature * values[a];
                    float* line = first + gram.Start(columns[a]);
                    biasRow[columns[a]] += scaled;
                    if (!inFull)
                    {
                        for (int b = 0; b <= a; b++)
                            line[columns[b]] += scaled * values[b];
                    }
                    else if (scaled != 0)
                    {
                        // This also writes past the diagonal, where nothing reads.
                        for (int j = 0; j <= columns[a]; j += Lanes.Count)
                            *(Lanes*)(line + j) = Lanes.MultiplyAdd(*(Lanes*)(z + j), scaled, *(Lanes*)(line + j));
                    }
                }

                biasRow[layout.Bias] += curvature;
            }
        }

        return gram;
    }

    private static Metric Invert(FactorRows gram, ReadOnlySpan<float> ridge, Layout layout, Action poll)
    {
        float total = gram[layout.Bias][layout.Bias] + ridge[layout.Bias];
        float[] mean = new float[layout.Stride];
        TensorPrimitives.Divide(gram[layout.Bias][..layout.Columns], total, mean);

        // Damping covers the sample's errors and single precision's. It grows until the factor exists, as it must once the diagonal dominates.
        var factor = FactorRows.Triangle(layout.Columns);
        for (float damping = (float)Tune.Get("damp", 1e-4); damping < 1e6f; damping *= 10)
        {
            for (int j = 0; j < layout.Columns; j++)
            {
                var row = factor[j];
                TensorPrimitives.MultiplyAdd(mean.AsSpan(0, j + 1), -total * mean[j], gram[j][..(j + 1)], row);
                row[j] += ridge[j] + (damping * gram[j][j]);
            }

            if (Cholesky.TryInvertFactor(factor, layout.Columns, poll))
                return new Metric(mean, new float[layout.Stride], 1 / total, factor, sign: 1);
        }

        throw new ArithmeticException("The curvature of the loss is not finite. Check the features, and any starting model, for extreme values.");
    }
}
