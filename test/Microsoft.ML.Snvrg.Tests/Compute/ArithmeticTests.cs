using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Tests.Compute;

public class ArithmeticTests
{
    [Fact]
    public void The_exponential_and_the_logarithm_are_right_to_single_precision()
    {
        for (float x = Simd256.MinExponent; x < 87; x += 0.0137f)
        {
            Assert.Equal(1, Simd256.Exp(x).Largest() / Math.Exp(x), 3e-7);
            double small = MathF.Exp(x), logarithm = small < 1e-6 ? small - (small * small / 2) : Math.Log(1 + small);
            Assert.Equal(1, Simd256.LogP1((float)small).Largest() / logarithm, 5e-7);
        }

        Assert.Equal(0, Simd256.LogP1(0).Largest());
        Assert.True(float.IsFinite(Simd256.Exp(float.MaxValue).Largest()));
    }

    [Theory]
    [InlineData(2)]
    [InlineData(8)]
    [InlineData(21)]
    public void The_softmax_of_many_lines_is_that_of_each(int classes)
    {
        const int Rows = 11;
        var random = new Random(classes);
        int lanes = Simd.Pad(classes);
        float[][] scores = [.. Enumerable.Range(0, Rows).Select(row =>
            Enumerable.Range(0, classes).Select(_ => (row * row * Examples.Normal(random)) - 50).ToArray())];
        float[] lines = [.. scores.SelectMany(line => line.Concat(new float[lanes - classes]))];
        float[] labels = [.. scores.Select(_ => (float)random.Next(classes))], logs = new float[Simd.Pad(Rows)];

        Softmax.ApplyToLines(lines, classes, labels, logs);

        for (int row = 0; row < Rows; row++)
        {
            double top = scores[row].Max(), logTotal = top + Math.Log(scores[row].Sum(score => Math.Exp(score - top)));
            Assert.Equal(scores[row][(int)labels[row]] - logTotal, logs[row], 1e-4);
            Assert.All(Enumerable.Range(0, lanes), c =>
                Assert.Equal(c < classes ? Math.Exp(scores[row][c] - logTotal) : 0, lines[(row * lanes) + c], 1e-6));
        }
    }

    [Theory]
    [InlineData(1, 9)]
    [InlineData(4, 4)]
    [InlineData(8, 7)]
    [InlineData(13, 16)]
    public unsafe void A_transposition_writes_its_matrix_and_nothing_else(int rows, int columns)
    {
        const int Stride = 20;
        float[] source = [.. Enumerable.Range(1, Stride * Stride).Select(value => (float)value)], result = new float[source.Length];

        fixed (float* from = source, to = result)
            Transposition.Copy(from, Stride, to, Stride, rows, columns);

        Assert.Equal(
            result.Select((_, at) => at % Stride < rows && at / Stride < columns ? source[(at % Stride * Stride) + (at / Stride)] : 0),
            result);
    }
}
