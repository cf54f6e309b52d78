using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>Decides whether a network should allow for wrong class labels. It is collective.</summary>
internal static class NoiseSearch
{
    /// <summary>One more training, under the mistakes that the first suggests, shows whether they are real.</summary>
    /// <param name="plain">The model that took every label as right.</param>
    /// <param name="rulesOutChance">As <see cref="Blame.FallsOnLabels"/> takes it.</param>
    /// <param name="train">Trains once under another loss. It gives null if it may not.</param>
    public static NetworkResult Run(NetworkResult plain, Func<bool>? rulesOutChance, Func<Family, NetworkResult?> train)
    {
        var (heldOut, stored) = (plain.Members[0].Problem.Validation!, plain.Members.LeftOutRows());
        var (family, classes) = ((Classification)plain.Family.Likelihood, heldOut.Data.ClassesPresent);
        var clean = FlippedLabels.At(plain.LeftOut!, family);
        var constant = plain.LeftOut!.Rescaled(slope: 0, family.NullScores(heldOut.ClassShares)).Losses(family);
        if (clean.Losses.LeadOver(constant) < RowLosses.Clearly)
            return plain;

        var neighbours = new Neighbours(heldOut.Data, heldOut.Units, heldOut.Scaling.InputScales, row => stored[row], heldOut.Workspace);
        NetworkResult Judge(NetworkResult result, FlippedLabels noisy) =>
            Blame.FallsOnLabels(noisy, clean.Losses, result.LeftOut!, neighbours.LabelsBeside, rulesOutChance)
                ? result with { Noise = noisy }
                : result;

        plain = Judge(plain, FlippedLabels.Fit(plain.LeftOut, clean, classes));
        var guess = plain.Noise?.Family.Mistakes ?? ConfusedLabels.AmongSureRows(plain.LeftOut!);
        if (guess is null || train(family.With(guess)) is not { } robust)
            return plain;

        var found = FlippedLabels.Fit(robust.LeftOut!, FlippedLabels.At(robust.LeftOut!, robust.Family), classes);
        return Judge(robust with { Family = ((Classification)found.Family).Blaming() }, found) is { Noise: not null } kept ? kept : plain;
    }
}
