using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Tests.Linear;

internal static class WideRows
{
    /// <summary>Weighted rows of a dozen words, with a few common ones and many rare. Every third word raises the score.</summary>
    public static Examples LikeText(LearningTask task, int count = 1200, int width = 2500)
    {
        var random = new Random(0);
        float[] Row()
        {
            float[] row = new float[width];
            for (int word = 0; word < 12; word++)
                row[(int)(width * Math.Pow(random.NextDouble(), 3))] += 0.5f;
            return row;
        }

        float[][] rows = [.. Enumerable.Range(0, count).Select(_ => Row())];
        float Label(float[] row) =>
            Examples.LabelOf(task, row.Select((value, j) => j % 3 == 0 ? 2 * value : -value).Sum() + Examples.Normal(random));
        return new(task, rows, [.. rows.Select(Label)]) { Sparse = true, Weights = [.. rows.Select((_, i) => 0.5f + (i % 3))] };
    }

    /// <summary>The label follows column 0 less column 1. Column 1 is only the noise in column 0, so by itself it tells nothing.</summary>
    public static Examples WithHiddenColumn(LearningTask task)
    {
        var data = Examples.Draw(task, count: 200, width: 600).Map(x => [x[0] + x[1], .. x[1..]]);
        return data with { Labels = [.. data.Features.Select(x => Examples.LabelOf(task, 3 * (x[0] - x[1])))] };
    }
}
