using System.Runtime.InteropServices;

namespace Microsoft.ML.Snvrg.Torch.Devices;

/// <summary>
/// Keeps libtorch to kernels that are accurate, for as long as any instance lives. The settings belong to the whole
/// process, so the first instance changes them and the last puts back what the first found.
/// <list type="bullet">
/// <item>oneDNN is off if it fails the <see cref="ConvolutionCheck"/>, which is made once in a process.</item>
/// <item>NNPACK, which libtorch would try next, is off. On many virtual machines it fails, and prints a warning each time.</item>
/// <item>cuDNN's TF32 is off, since a correction subtracts nearly equal gradients and TF32 keeps 10 bits of them. It is on by
/// default, so a user who wants it says so by allowing TF32 for matrix products, which is not.</item>
/// </list>
/// </summary>
internal sealed class KernelSettings : IDisposable
{
    private static readonly Lock Gate = new();
    private static int s_holders;
    private static (bool OneDnn, bool Nnpack, bool Tf32) s_original;

    private bool _isDisposed;

    public KernelSettings()
    {
        lock (Gate)
        {
            if (s_holders == 0)
            {
                s_original = Current;
                Current = (OneDnn: s_original.OneDnn && (OneDnnIsRight ??= ConvolutionCheck.Passes()), Nnpack: false, Tf32: s_original.Tf32
                    && backends.cuda.matmul.allow_tf32);
            }

            s_holders++;
        }
    }

    /// <summary>What the check found, or null before it is made. Tests set it, to stand for a processor on which it fails.</summary>
    public static bool? OneDnnIsRight { get; set; }

    public static (bool OneDnn, bool Nnpack, bool Tf32) Current
    {
        get => (ContextFlag.OneDnn.Value, ContextFlag.Nnpack.Value, backends.cudnn.allow_tf32);
        private set => (ContextFlag.OneDnn.Value, ContextFlag.Nnpack.Value, backends.cudnn.allow_tf32) = value;
    }

    public void Dispose()
    {
        lock (Gate)
        {
            if (_isDisposed)
                return;
            _isDisposed = true;
            if (--s_holders == 0)
                Current = s_original;
        }
    }

    /// <summary>
    /// A switch of libtorch's <c>at::Context</c> that TorchSharp does not wrap, reached through its exported C++ methods.
    /// </summary>
    private sealed unsafe class ContextFlag
    {
        private readonly nint _context;
        private readonly delegate* unmanaged<nint, byte> _get;
        private readonly delegate* unmanaged<nint, byte, void> _set;

        private ContextFlag(string name)
        {
            nint library = NativeLibrary.Load("torch_cpu", typeof(torch).Assembly, searchPath: null);
            nint Export(string itanium, string microsoft) =>
                NativeLibrary.GetExport(library, OperatingSystem.IsWindows() ? microsoft : itanium);
            string getter = "userEnabled" + name;
            string setter = "setUserEnabled" + name;
            _context = ((delegate* unmanaged<nint>)Export("_ZN2at13globalContextEv", "?globalContext@at@@YAAEAVContext@1@XZ"))();
            _get = (delegate* unmanaged<nint, byte>)Export($"_ZNK2at7Context{getter.Length}{getter}Ev", $"?{getter}@Context@at@@QEBA_NXZ");
            _set = (delegate* unmanaged<nint, byte, void>)Export(
                $"_ZN2at7Context{setter.Length}{setter}Eb", $"?{setter}@Context@at@@QEAAX_N@Z");
        }

        public static ContextFlag OneDnn => field ??= new("Mkldnn");

        public static ContextFlag Nnpack => field ??= new("NNPACK");

        public bool Value
        {
            get => _get(_context) != 0;
            set => _set(_context, value ? (byte)1 : (byte)0);
        }
    }
}
