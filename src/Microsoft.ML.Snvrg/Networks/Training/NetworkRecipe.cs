namespace Microsoft.ML.Snvrg;

/// <summary>Where a network trainer takes the settings that are left null.</summary>
public enum NetworkRecipe
{
    /// <summary>
    /// Damped SNVRG on short nested loops, with an AdamW or Muon step that decays over the run, and weight decay. It needs no tuning.
    /// </summary>
    Default,

    /// <summary>
    /// The plain method of the paper's experiments: no damping, an SGD step of 0.01 that falls tenfold every 20 passes,
    /// <c>Schedule.Geometric(512, 8)</c> with every batch drawn afresh, and no weight decay.
    /// </summary>
    Paper,
}
