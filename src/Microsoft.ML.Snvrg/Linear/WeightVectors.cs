using System.Numerics.Tensors;

namespace Microsoft.ML.Snvrg.Linear;

/// <summary>Arithmetic on a whole vector of weights and biases.</summary>
internal static class WeightVectors
{
    /// <summary>A new vector, whose scores are <paramref name="factor"/> times as large.</summary>
    public static float[] Times(this float[] x, double factor)
    {
        float[] product = GC.AllocateUninitializedArray<float>(x.Length);
        TensorPrimitives.Multiply(x, (float)factor, product);
        return product;
    }

    /// <summary>Keeps only the nonzeros, and returns what makes the vector again.</summary>
    public static Func<float[]> Pack(this float[] x)
    {
        int length = x.Length;
        (int At, float Value)[] nonzeros = [.. x.Index().Where(entry => entry.Item != 0)];
        return () =>
        {
            float[] unpacked = new float[length];
            foreach (var (at, value) in nonzeros)
                unpacked[at] = value;
            return unpacked;
        };
    }
}
