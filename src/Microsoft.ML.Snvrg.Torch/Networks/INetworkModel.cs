using Microsoft.ML.Snvrg.Compute;

namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>A model that turns features, [rows, width], into outputs, [rows, outputs]: built-in layers or a user's module.</summary>
internal interface INetworkModel : IDifferentiable
{
    /// <summary>The most rows to take at once.</summary>
    int PieceRows { get; }

    /// <inheritdoc cref="Snvrg.Networks.INetworkEngine{TVector}.Buffers"/>
    float[] Buffers { get; set; }

    /// <summary>Runs the model as in training. It belongs inside <see cref="IDifferentiable.Differentiate"/>, which sets the point.</summary>
    Tensor Forward(Tensor features);

    /// <summary>Runs the model as at prediction time.</summary>
    Tensor Predict(DeviceVector point, Tensor features);
}
