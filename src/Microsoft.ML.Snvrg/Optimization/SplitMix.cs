namespace Microsoft.ML.Snvrg.Optimization;

/// <summary>
/// The SplitMix64 generator (Steele, Lea and Flood, 2014). Unlike <see cref="Random"/>, a stream is free to make
/// from a seed and a position, so a checkpoint need not store one, and its bits never change with the runtime.
/// </summary>
internal struct SplitMix(ulong seed)
{
    private const ulong Gamma = 0x9E3779B97F4A7C15;

    private ulong _state = seed;

    /// <summary>The seed of an independent stream, one for each <paramref name="index"/>.</summary>
    public static ulong Derive(ulong seed, long index) => Scramble(Scramble(seed + Gamma) + ((ulong)index * Gamma));

    public ulong Next() => Scramble(_state += Gamma);

    /// <summary>Uniform on 0 to <paramref name="bound"/> − 1.</summary>
    public int NextBelow(int bound) => (int)Math.BigMul(Next(), (ulong)bound, out _);

    /// <summary>Uniform on [0, 1).</summary>
    public double NextDouble() => (Next() >> 11) * (1.0 / (1UL << 53));

    private static ulong Scramble(ulong z)
    {
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
        z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
        return z ^ (z >> 31);
    }
}
