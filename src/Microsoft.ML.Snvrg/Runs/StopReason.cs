namespace Microsoft.ML.Snvrg;

/// <summary>Why a run ended.</summary>
public enum StopReason
{
    /// <summary>Training is done: more steps would hardly change the predictions, and any tolerance that was assigned is reached.</summary>
    Converged = 0,

    /// <summary>The passes were used up. A network is meant to use them all, so for a network this is the normal end.</summary>
    PassLimit = 1,

    /// <summary>The time ran out.</summary>
    TimeLimit = 2,

    /// <summary>The validation set stopped improving.</summary>
    EarlyStopping = 3,

    /// <summary>
    /// No step improves the model any more, though the tolerance was not reached. Usually a <see cref="float"/> is too coarse for it.
    /// </summary>
    Stalled = 4,

    /// <summary>Only one class occurs, so the model is a constant.</summary>
    SingleClass = 5,
}
