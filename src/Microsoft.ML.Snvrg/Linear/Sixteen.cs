using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace Microsoft.ML.Snvrg.Linear;

/// <summary>Sixteen floats: one AVX-512 register, which the runtime splits into two on AVX2 and four on Arm.</summary>
internal readonly unsafe struct Sixteen(Vector512<float> vector)
{
    private readonly Vector512<float> _vector = vector;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Sixteen Load(float* source) => new(Vector512.Load(source));

    /// <summary>x·y + z.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Sixteen MultiplyAdd(Sixteen x, float y, Sixteen z) => new(Vector512.MultiplyAddEstimate(x._vector, Vector512.Create(y), z._vector));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Store(float* destination) => _vector.Store(destination);
}
