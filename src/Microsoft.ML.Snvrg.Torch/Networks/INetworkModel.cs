using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Torch.Rows;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>A model that turns rows into outputs, [rows, outputs]: built-in layers or a user's module.</summary>
internal interface INetworkModel : IDifferentiable
{
    /// <summary>The most rows to take at once.</summary>
    int PieceRows { get; }

    /// <inheritdoc cref="Snvrg.Networks.INetworkEngine{TVector}.Buffers"/>
    float[] Buffers { get; set; }

    /// <summary>
    /// Runs the model as in training. It belongs inside <see cref="IDifferentiable.Differentiate"/>, which sets the point.
    /// </summary>
    Tensor Forward(RowPiece rows);

    /// <summary>Runs the model as at prediction time.</summary>
    Tensor Predict(DeviceVector point, RowPiece rows);
}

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
