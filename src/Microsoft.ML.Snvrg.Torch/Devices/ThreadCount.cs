namespace Microsoft.ML.Snvrg.Torch.Devices;

/// <summary>
/// Sets libtorch's thread count for a run, and puts it back. The count belongs to the calling thread, but setting it
/// also sets what new threads start with. So runs that overlap all restore what the first of them found.
/// </summary>
internal sealed class ThreadCount : IDisposable
{
    private static readonly Lock Gate = new();
    private static int s_runs;
    private static int s_original;

    public ThreadCount(int threads)
    {
        lock (Gate)
        {
            if (s_runs++ == 0)
                s_original = get_num_threads();
            Set(threads);
        }
    }

    public void Dispose()
    {
        lock (Gate)
        {
            s_runs--;
            Set(s_original);
        }
    }

    private static void Set(int threads)
    {
        if (get_num_threads() != threads)
            set_num_threads(threads);
    }
}
