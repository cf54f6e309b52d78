namespace Microsoft.ML.Snvrg.Optimization;

/// <summary>Turns a gradient estimate into a move. The paper's rule is x ← x − η·v.</summary>
internal interface IStepRule<in TVector>
{
    /// <summary>Moves <paramref name="x"/> in place and leaves <paramref name="estimate"/> as it is.</summary>
    void Step(TVector x, TVector estimate);
}
