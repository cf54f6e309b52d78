using System.Buffers;

namespace Microsoft.ML.Snvrg.Data;

/// <summary>
/// Pinned memory for blocks of rows, cut from slabs of the shared array pool. Touching fresh pages can cost more than
/// all the arithmetic of a small fit, and the pool hands a sweep's next fit the same pages, or gives them up when idle.
/// </summary>
internal sealed unsafe class BlockMemory : IDisposable
{
    // Chosen by hand: slabs double in size up to 4 MB.
    private const int MaxSlabWords = 1 << 20;

    private readonly List<(float[] Array, MemoryHandle Pin)> _slabs = [];
    private int _used;

    public float* Take(int words)
    {
        if (_slabs.Count == 0 || _used + words > _slabs[^1].Array.Length)
        {
            float[] slab = ArrayPool<float>.Shared.Rent(
                Math.Max(words, _slabs.Count == 0 ? 0 : Math.Min(MaxSlabWords / 2, _slabs[^1].Array.Length) * 2));
            _slabs.Add((slab, slab.AsMemory().Pin()));
            _used = 0;
        }

        _used += words;
        return (float*)_slabs[^1].Pin.Pointer + _used - words;
    }

    /// <summary>Takes back the last block, for the next one to use.</summary>
    public void Undo(int words) => _used -= words;

    public void Dispose()
    {
        foreach (var (array, pin) in _slabs)
        {
            pin.Dispose();
            ArrayPool<float>.Shared.Return(array);
        }

        _slabs.Clear();
    }
}
