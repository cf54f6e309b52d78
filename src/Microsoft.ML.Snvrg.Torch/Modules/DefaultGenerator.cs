namespace Microsoft.ML.Snvrg.Torch.Modules;

/// <summary>
/// A user's module draws from the process's one generator. This seeds it for one run at a time, and restores its state afterwards.
/// </summary>
internal static class DefaultGenerator
{
    private static readonly Lock Gate = new();

    public static T Seeded<T>(ulong seed, Device device, Func<T> work)
    {
        lock (Gate)
        {
            using var generator = Generator.Default;
            using var original = generator.get_state().DetachFromDisposeScope();
            try
            {
                generator.manual_seed((long)seed);

                // TorchSharp can seed CUDA's generators, but cannot read their state to restore it.
                if (device.type == DeviceType.CUDA)
                    cuda.manual_seed_all((long)seed);
                return work();
            }
            finally
            {
                generator.set_state(original);
            }
        }
    }
}
