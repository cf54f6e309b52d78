using System.Runtime.InteropServices;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// Numbers as type arguments: <c>sizeof(N3)</c> is 3. The JIT knows that before it reads a kernel's body, so it drops
/// the lines that a smaller block does not need, and one source gives a fully unrolled loop for every block size.
/// </summary>
internal static class BlockSizes
{
    [StructLayout(LayoutKind.Sequential, Size = 1)]
    public struct N1;

    [StructLayout(LayoutKind.Sequential, Size = 2)]
    public struct N2;

    [StructLayout(LayoutKind.Sequential, Size = 3)]
    public struct N3;

    [StructLayout(LayoutKind.Sequential, Size = 4)]
    public struct N4;

    [StructLayout(LayoutKind.Sequential, Size = 5)]
    public struct N5;

    [StructLayout(LayoutKind.Sequential, Size = 6)]
    public struct N6;

    [StructLayout(LayoutKind.Sequential, Size = 7)]
    public struct N7;

    [StructLayout(LayoutKind.Sequential, Size = 8)]
    public struct N8;

    [StructLayout(LayoutKind.Sequential, Size = 9)]
    public struct N9;

    [StructLayout(LayoutKind.Sequential, Size = 10)]
    public struct N10;

    [StructLayout(LayoutKind.Sequential, Size = 11)]
    public struct N11;

    [StructLayout(LayoutKind.Sequential, Size = 12)]
    public struct N12;

    [StructLayout(LayoutKind.Sequential, Size = 13)]
    public struct N13;

    [StructLayout(LayoutKind.Sequential, Size = 14)]
    public struct N14;
}
