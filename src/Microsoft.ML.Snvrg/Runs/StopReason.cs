namespace Microsoft.ML.Snvrg;

/// <summary>Why a run ended.</summary>
public enum StopReason
{
    /// <summary>Stationarity fell to the tolerance, and the objective stopped falling.</summary>
    Converged = 0,

    /// <summary>The passes were used up. A network's step decays over its budget, so for a network this is the normal end.</summary>
    PassLimit = 1,

    /// <summary>The time ran out.</summary>
    TimeLimit = 2,

    /// <summary>The validation set stopped improving.</summary>
    EarlyStopping = 3,

    /// <summary>No step lowers the objective any more, though the run has not converged: single precision allows no better.</summary>
    Stalled = 4,

    /// <summary>Only one class occurs, so the model is a constant.</summary>
    SingleClass = 5,
}
