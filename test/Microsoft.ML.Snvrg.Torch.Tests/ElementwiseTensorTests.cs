using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Linear;

namespace Microsoft.ML.Snvrg.Torch.Tests;

public class ElementwiseTensorTests
{
    private static readonly float[] Constants = [0, 1, -1, 0.5f, -3, 1e-7f];

    [Fact]
    public void Random_formulas_have_the_values_of_the_SIMD_type()
    {
        float[] x = [-2, -0.5f, 0, 0.1f, 0.7f, 1, 1.5f, 3], y = [1, 0, -1, 2, 0.3f, 1, -2.5f, 0.5f];
        for (int seed = 0; seed < 2000; seed++)
        {
            using var scope = Backend.Enter();
            float[] expected = new float[x.Length];
            Simd256.Cast(expected.AsSpan())[0] = Formula(seed, Simd256.Cast(x.AsSpan())[0], Simd256.Cast(y.AsSpan())[0]);
            var result = Formula(seed, new ElementwiseTensor(tensor(x)), new ElementwiseTensor(tensor(y)));

            // The sum has a shape even if the formula came to a constant.
            var actual = (result + new ElementwiseTensor(zeros(x.Length))).Tensor.Download<float>();
            for (int i = 0; i < x.Length; i++)
                Assert.True(
                    Math.Abs(expected[i] - actual[i]) <= 1e-4 * (1 + Math.Abs(expected[i])),
                    $"Seed {seed}: {actual[i]}, not {expected[i]}.");
        }
    }

    [Fact]
    public void Arithmetic_with_constants_makes_no_tensor()
    {
        using var scope = Backend.Enter();
        var x = new ElementwiseTensor(tensor([3f]));
        int before = scope.Tensors.DisposablesCount;
        var result = -(1 - x - x) * 4 / 2;
        Assert.Equal(before, scope.Tensors.DisposablesCount);
        Assert.Equal(10, result.Tensor.item<float>());
    }

    private static T Formula<T>(int seed, T x, T y)
        where T : struct, IElementwise<T>
    {
        var random = new Random(seed);
        List<T> values = [x, y];
        T Operand() =>
            random.Next(3) == 0 ? Constants[random.Next(Constants.Length)] : values[^random.Next(1, Math.Min(4, values.Count + 1))];
        for (int step = 0; step < 7; step++)
        {
            values.Add(random.Next(10) switch
            {
                0 => Operand() + Operand(),
                1 => Operand() - Operand(),
                2 or 3 => Operand() * Operand(),
                4 => Operand() / (-0.5f - T.Abs(Operand())),
                5 => T.Min(Operand(), Operand()),
                6 => T.Max(Operand(), Operand()),
                7 => T.Sigmoid(Operand()),
                8 => T.LogP1(T.Abs(Operand())),
                _ => T.Exp(-T.Abs(Operand())),
            });
        }

        return values[^1];
    }
}
