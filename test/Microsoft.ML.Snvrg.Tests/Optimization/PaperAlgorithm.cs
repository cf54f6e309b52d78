namespace Microsoft.ML.Snvrg.Tests.Optimization;

/// <summary>Algorithm 1 of the paper, line by line and in its own symbols. It shares no code with the product.</summary>
internal static class PaperAlgorithm
{
    /// <summary>Supplies the index set for level l at step t, where r is the outermost level that the step refreshes.</summary>
    public delegate int[] Draw(int l, int r, int size);

    /// <summary>Returns x_0 to x_T. T and Bl count from 1, as in the paper.</summary>
    public static List<double[]> OneEpoch(double[] x0, IFiniteSum f, int K, double M, int[] T, int[] Bl, int B, Draw draw)
    {
        double[][] reference = [.. Enumerable.Repeat(x0, K + 1)];
        double[][] g = [.. Enumerable.Repeat(new double[x0.Length], K + 1)];
        int[] I = draw(0, 0, B);
        g[0] = Mean(I.Select(i => Gradient(f, i, x0)));
        double[] v = Sum(g);
        List<double[]> x = [x0, Minus(x0, v, 1 / (10 * M))];
        for (int t = 1; t <= Product(T, 1, K) - 1; t++)
        {
            int r = Enumerable.Range(0, K + 1).First(j => t % Product(T, j + 1, K) == 0);
            reference = UpdateReferencePoints(reference, x[t], r);
            g = UpdateReferenceGradients(g, reference, r);
            v = Sum(g);
            x.Add(Minus(x[t], v, 1 / (10 * M)));
        }

        return x;

        double[][] UpdateReferencePoints(double[][] old, double[] point, int r) => [.. old.Select((kept, l) => l <= r - 1 ? kept : point)];

        double[][] UpdateReferenceGradients(double[][] old, double[][] points, int r)
        {
            double[][] updated = [.. old];
            for (int l = r; l <= K; l++)
                updated[l] = Mean(draw(l, r, Bl[l]).Select(i => Minus(Gradient(f, i, points[l]), Gradient(f, i, points[l - 1]))));
            return updated;
        }
    }

    public static double[] FullGradient(IFiniteSum f, double[] x) => Mean(Enumerable.Range(0, f.Count).Select(i => Gradient(f, i, x)));

    public static double[] Minus(double[] a, double[] b, double scale = 1) => [.. a.Zip(b, (p, q) => p - (scale * q))];

    private static double[] Gradient(IFiniteSum f, int i, double[] x)
    {
        var gradient = new double[x.Length];
        f.AddGradient(i, x, gradient);
        return gradient;
    }

    private static int Product(int[] T, int from, int to) => T[from..(to + 1)].Aggregate(1, (product, length) => product * length);

    private static double[] Sum(double[][] vectors) => [.. vectors[0].Select((_, j) => vectors.Sum(vector => vector[j]))];

    private static double[] Mean(IEnumerable<double[]> vectors)
    {
        double[][] all = [.. vectors];
        return [.. Sum(all).Select(sum => sum / all.Length)];
    }
}
