using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>A model whose parameters can be put at any point.</summary>
internal interface IDifferentiable
{
    int Dimension { get; }

    /// <summary>Moves the model to a point, and returns the loss there and its flat gradient.</summary>
    /// <param name="point">The parameters.</param>
    /// <param name="loss">Runs the model and returns one number.</param>
    /// <param name="noise">Decides all that is random in the model.</param>
    /// <param name="isReference">Whether the model's running statistics must stay as they are.</param>
    (Tensor Loss, Tensor Gradient) Differentiate(DeviceVector point, Func<Tensor> loss, ulong noise, bool isReference);
}
