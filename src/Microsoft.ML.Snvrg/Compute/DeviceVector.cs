namespace Microsoft.ML.Snvrg.Compute;

/// <summary>A vector of the Torch engine, which this package passes around but cannot look into.</summary>
internal abstract class DeviceVector;
