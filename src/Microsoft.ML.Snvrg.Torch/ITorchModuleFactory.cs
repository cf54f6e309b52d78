namespace Microsoft.ML.Snvrg;

/// <summary>Makes a TorchSharp module of your own for a network trainer. See <see cref="TorchModule.From{TFactory}"/>.</summary>
/// <remarks>
/// A saved model holds the module's parameters and buffers and the name of this type, and loading calls it again. So it
/// needs a public parameterless constructor, and must go on making the same architecture.
/// </remarks>
public interface ITorchModuleFactory
{
    /// <summary>Makes a new module, which the caller owns along with every tensor made during the call.</summary>
    /// <param name="inputWidth">The features in a row. The module gets Float32 [batch, inputWidth], scaled by the trainer.</param>
    /// <param name="outputs">
    /// The classes of a multiclass task, otherwise 1. The module returns raw scores, [batch, outputs], with no softmax or sigmoid.
    /// </param>
    nn.Module<Tensor, Tensor> Create(int inputWidth, int outputs);
}
