using System.Runtime.InteropServices;
using TorchSharp;

namespace Microsoft.ML.Snvrg.Benchmarks.Gpu;

/// <summary>
/// Counts the operations that libtorch runs on this thread, through the callbacks that its profiler is built on. An operation
/// is a call that computes or copies, and so would launch at least one kernel on a GPU. Views and allocations are not counted,
/// and neither is what an operation calls inside itself. It needs Linux's libtorch.
/// </summary>
internal static unsafe class OperationCounter
{
    // Views, allocations, and calls that only pass their work on to others, which are then counted.
    private static readonly HashSet<string> Free = [.. """
        alias as_strided chunk detach detach_ expand expand_as flatten lift_fresh narrow permute reshape _reshape_alias resize_
        select set_ slice split split_with_sizes squeeze t transpose unbind unflatten _unsafe_view unsqueeze view view_as
        empty empty_like empty_strided new_empty new_empty_strided result_type resolve_conj resolve_neg is_nonzero item
        to _to_copy contiguous clone zeros zeros_like ones ones_like new_zeros linear matmul cross_entropy_loss nll_loss_nd
        binary_cross_entropy_with_logits binary_cross_entropy_with_logits_backward mse_loss slice_backward select_backward
        """.Split((char[])null, StringSplitOptions.RemoveEmptyEntries)];

    private static readonly Stack<bool> Calls = [];
    private static delegate* unmanaged<nint, byte*> s_name;
    private static Dictionary<string, long> s_counts;
    private static bool s_isInside;

    /// <summary>Runs <paramref name="work"/>, and returns how often it ran each operation.</summary>
    public static (T Result, Dictionary<string, long> Counts) Count<T>(Func<T> work)
    {
        torch.InitializeDeviceType(DeviceType.CPU);
        nint library = NativeLibrary.Load("torch_cpu", typeof(torch).Assembly, searchPath: null);
        var add = (delegate* unmanaged<Callback, ulong>)NativeLibrary.GetExport(
            library, "_ZN2at22addThreadLocalCallbackENS_22RecordFunctionCallbackE");
        var remove = (delegate* unmanaged<ulong, void>)NativeLibrary.GetExport(library, "_ZN2at14removeCallbackEm");
        s_name = (delegate* unmanaged<nint, byte*>)NativeLibrary.GetExport(library, "_ZNK2at14RecordFunction4nameEv");
        s_counts = [];
        ulong handle = add(new Callback { Start = &OnStart, End = &OnEnd, SamplingProbability = 1, Scopes = 1 });
        try
        {
            return (work(), s_counts);
        }
        finally
        {
            remove(handle);
        }
    }

    // It returns an empty std::unique_ptr, which the C++ ABI has the caller make room for.
    [UnmanagedCallersOnly]
    private static nint* OnStart(nint* result, nint call)
    {
        string name = s_isInside ? null : Marshal.PtrToStringUTF8((nint)s_name(call));
        bool counts = name is not null && name.StartsWith("aten::", StringComparison.Ordinal) && !Free.Contains(name["aten::".Length..]);
        if (counts)
        {
            s_counts[name] = s_counts.GetValueOrDefault(name) + 1;
            s_isInside = true;
        }

        Calls.Push(counts);
        *result = 0;
        return result;
    }

    [UnmanagedCallersOnly]
    private static void OnEnd(nint call, nint context) => s_isInside &= !Calls.Pop();

    /// <summary>libtorch's <c>at::RecordFunctionCallback</c>. The first bit of its scopes stands for operators.</summary>
    private struct Callback
    {
        public delegate* unmanaged<nint*, nint, nint*> Start;
        public delegate* unmanaged<nint, nint, void> End;
        public double SamplingProbability;
        public ulong Scopes;
#pragma warning disable CS0649 // Three flags, all left off, that ask for a call's inputs, outputs and identifiers.
        public ulong Needs;
#pragma warning restore CS0649
    }
}
