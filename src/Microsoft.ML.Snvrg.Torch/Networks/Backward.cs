namespace Microsoft.ML.Snvrg.Torch.Networks;

/// <summary>The backward pass.</summary>
internal static class Backward
{
    /// <summary>The gradient with respect to <paramref name="leaves"/>, end to end, with zeros for those that the loss does not use.</summary>
    /// <remarks>TorchSharp's <c>autograd.grad</c> would be shorter, but an error in it ends the process.</remarks>
    public static Tensor Gradient(Tensor loss, Tensor[] leaves)
    {
        loss.backward();
        var parts = new Tensor[leaves.Length];
        for (int i = 0; i < leaves.Length; i++)
        {
            parts[i] = (leaves[i].grad ?? zeros_like(leaves[i])).reshape(-1);
            leaves[i].grad = null;
        }

        return cat(parts);
    }
}
