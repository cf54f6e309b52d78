namespace Microsoft.ML.Snvrg.Engines;

/// <summary>Where the context asks the Torch engine to run.</summary>
/// <param name="GpuDeviceId">The CUDA device, or null for the CPU.</param>
/// <param name="FallbackToCpu">Whether the CPU will do if that device is not there.</param>
internal readonly record struct TorchDevice(int? GpuDeviceId, bool FallbackToCpu);
