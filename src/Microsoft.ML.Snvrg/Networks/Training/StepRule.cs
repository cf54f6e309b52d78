namespace Microsoft.ML.Snvrg;

/// <summary>How a network's weights are updated from SNVRG's gradient, which other libraries call the optimizer.</summary>
public enum StepRule
{
    /// <summary>Adam, with weight decay apart from the gradient (Loshchilov and Hutter, 2019).</summary>
    AdamW,

    /// <summary>Adam (Kingma and Ba, 2015), with weight decay added to the gradient.</summary>
    Adam,

    /// <summary>Each step keeps 0.9 of the one before (heavy-ball momentum).</summary>
    Momentum,

    /// <summary>The estimate times the step size, as in the paper.</summary>
    Sgd,

    /// <summary>
    /// Muon (Jordan and others, 2024): each hidden layer's weights move along their momentum with its singular values evened
    /// out, and the other parameters take AdamW's step. It needs fewer steps, and each costs more. For built-in layers only.
    /// </summary>
    Muon,
}
