namespace Microsoft.ML.Snvrg.Networks.Model;

/// <summary>A user's TorchSharp module as a model file holds it.</summary>
/// <param name="Factory">The factory's type and assembly name.</param>
/// <param name="Width">The number of features.</param>
/// <param name="Outputs">The number of scores.</param>
/// <param name="State">Every parameter and buffer, frozen ones included, in the Torch package's format.</param>
internal sealed record SavedModule(string Factory, int Width, int Outputs, ReadOnlyMemory<byte> State);
