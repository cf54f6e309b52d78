using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Networks;

/// <summary>
/// A network's finite sum, f_i = weight_i · loss(network(features_i), label_i), where the usual loss is logistic for a binary
/// task, softmax cross-entropy for a multiclass one and half the squared error for regression. On the host a vector
/// holds each trainable layer's weights and then its biases, in the order and shapes that PyTorch uses.
/// </summary>
internal interface INetworkEngine<TVector> : IEngine<TVector>
{
    /// <summary>State that training changes but gradients do not, such as batch-norm statistics. Often empty.</summary>
    float[] Buffers { get; set; }

    /// <summary>Takes the place of the task's usual loss, if it is set.</summary>
    LossFunction? Loss { get; set; }

    /// <summary>Changes the images of every batch, if it is set. <see cref="Validate"/> leaves it out.</summary>
    ImageAugmenter? Augmenter { get; set; }

    /// <summary>Applies one step to <paramref name="x"/> and to the two moments, all in place.</summary>
    void Step(TVector x, TVector estimate, TVector firstMoment, TVector secondMoment, in NetworkStep step);

    /// <summary>
    /// The sum and the number of the f_i met at the current point (never a reference point) since the last call.
    /// It waits for the device.
    /// </summary>
    (double Sum, long Count) TakeTrainingLoss();

    /// <summary>
    /// The mean of f_i over other rows, as at prediction time, and the weighted share of them that is misclassified
    /// (0 for regression). <paramref name="poll"/> is called every so often, and may throw. <paramref name="sink"/> gets
    /// each row's outputs.
    /// </summary>
    (double Loss, double Error) Validate(TVector x, IExamples examples, Action poll, ScoreSink? sink = null);
}

/// <summary>Takes one row's outputs, on any thread.</summary>
internal delegate void ScoreSink(int row, ReadOnlySpan<float> outputs);
