using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>max(0, x), value by value in any layout.</summary>
internal sealed unsafe class ReluKernel<T>(int size) : LayerKernel(size, size)
    where T : unmanaged, ISimd<T>
{
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Forward(in Tile tile, MatrixView input, MatrixView output)
    {
        for (int example = 0; example < tile.Count; example++)
        {
            float* x = input[example], y = output[example];
            for (nint i = 0, end = InputSize; i < end; i += T.Lanes)
            {
                var value = T.Load(x + i);
                T.ZeroWhereLess(value, value, default).Store(y + i);
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Backward(in Tile tile, MatrixView input, MatrixView output, MatrixView delta, MatrixView inputDelta)
    {
        for (int example = 0; example < tile.Count; example++)
        {
            float* y = output[example], dy = delta[example], dx = inputDelta[example];
            for (nint i = 0, end = InputSize; i < end; i += T.Lanes)
                (T.Load(dy + i) & T.Less(default, T.Load(y + i))).Store(dx + i);
        }
    }
}

/// <summary>tanh(x), value by value in any layout.</summary>
internal sealed unsafe class TanhKernel<T>(int size) : LayerKernel(size, size)
    where T : unmanaged, ISimd<T>
{
    /// <summary>The multiplications that one tanh is worth. Chosen by hand.</summary>
    private const long CostPerValue = 20;

    public override long Cost => CostPerValue * InputSize;

    public override void Forward(in Tile tile, MatrixView input, MatrixView output)
    {
        for (int example = 0; example < tile.Count; example++)
            TensorPrimitives.Tanh(new ReadOnlySpan<float>(input[example], InputSize), new Span<float>(output[example], InputSize));
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Backward(in Tile tile, MatrixView input, MatrixView output, MatrixView delta, MatrixView inputDelta)
    {
        T one = T.Broadcast(1), threshold = T.Broadcast(Lanewise.Negligible);
        for (int example = 0; example < tile.Count; example++)
        {
            float* y = output[example], dy = delta[example], dx = inputDelta[example];
            for (nint i = 0, end = InputSize; i < end; i += T.Lanes)
                Lanewise.Flush(T.Load(dy + i) * (one - (T.Load(y + i) * T.Load(y + i))), threshold).Store(dx + i);
        }
    }
}
