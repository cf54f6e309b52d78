using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Linear.Penalties;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg.Linear.Problem;

/// <summary>What one subproblem minimises, in the solver's coordinates.</summary>
/// <param name="Loss">The loss.</param>
/// <param name="Regularizer">All the rest.</param>
/// <param name="HasConvexLoss">Whether the loss is convex.</param>
/// <param name="Description">The loss and the hyperparameters in words, which tell one objective from another in a checkpoint.</param>
internal sealed record Objective(LossFunction Loss, Regularizer Regularizer, bool HasConvexLoss, string Description)
{
    /// <summary>
    /// A point beyond <paramref name="x"/>, away from <paramref name="before"/>. Under a sparse penalty a zero stays zero.
    /// </summary>
    public float[] Extrapolate(float[] x, float[] before, float momentum)
    {
        float[] beyond = [.. x];
        for (int j = 0; j < x.Length && momentum > 0; j++)
            beyond[j] += x[j] != 0 || Regularizer.IsSmooth ? momentum * (x[j] - before[j]) : 0;
        return beyond;
    }

    /// <summary>
    /// Adding one number to a feature's weight in every class changes no probability, so the loss is flat that way and the
    /// preconditioner of each class would crawl along it. This moves straight to where a smooth regularizer's bound is least.
    /// </summary>
    public void CentreClasses(float[] x, Layout layout)
    {
        if (layout.Outputs == 1 || !Regularizer.IsSmooth)
            return;

        float[] pull = new float[layout.Columns], stiffness = new float[layout.Columns], scratch = new float[layout.Stride];
        for (int output = 0; output < layout.Outputs; output++)
        {
            var w = layout.Output(x, output);
            Regularizer.Curvatures(w, scratch);
            TensorPrimitives.MultiplyAdd<float>(scratch.AsSpan(0, pull.Length), w[..pull.Length], pull, pull);
            TensorPrimitives.Add<float>(scratch.AsSpan(0, pull.Length), stiffness, stiffness);
        }

        for (int j = 0; j < pull.Length; j++)
            pull[j] = stiffness[j] > 0 ? pull[j] / stiffness[j] : 0;
        for (int output = 0; output < layout.Outputs; output++)
            TensorPrimitives.Subtract<float>(layout.Output(x, output)[..pull.Length], pull, layout.Output(x, output));
    }
}
