namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>The backward pass.</summary>
internal static class Backward
{
    /// <summary>
    /// The gradient with respect to <paramref name="leaves"/>, end to end, with zeros for those that the loss does not use.
    /// If each leaf holds several points, one after another, it is [points, dimension].
    /// </summary>
    /// <remarks>TorchSharp's <c>autograd.grad</c> would be shorter, but an error in it ends the process.</remarks>
    public static Tensor Gradient(Tensor loss, Tensor[] leaves, int points = 1)
    {
        loss.backward();
        var parts = new Tensor[leaves.Length];
        for (int i = 0; i < leaves.Length; i++)
        {
            parts[i] = (leaves[i].grad ?? zeros_like(leaves[i])).reshape(points, -1);
            leaves[i].grad = null;
        }

        return points == 1 ? cat(parts, 1).view(-1) : cat(parts, 1);
    }
}
