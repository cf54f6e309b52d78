namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>Sums over some examples: of their weights, of their weighted losses, and of the weights of the misclassified.</summary>
internal readonly record struct Tally(double Weight, double Loss, double Mistakes)
{
    public static Tally operator +(Tally left, Tally right) => new(left.Weight + right.Weight, left.Loss + right.Loss, left.Mistakes + right.Mistakes);
}
