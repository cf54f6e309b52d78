namespace Microsoft.ML.Snvrg;

/// <summary>One class that is mistaken for another. Classes count from 0 in the order of the label's keys, and false is 0.</summary>
public sealed class LabelMistake
{
    internal LabelMistake(int trueClass, int givenClass, double share) => (TrueClass, GivenClass, Share) = (trueClass, givenClass, share);

    /// <summary>The class that the rows belong to.</summary>
    public int TrueClass { get; }

    /// <summary>The class that they were labelled as.</summary>
    public int GivenClass { get; }

    /// <summary>The estimated share of the true class's rows that were labelled so, from 0 to 1.</summary>
    public double Share { get; }
}
