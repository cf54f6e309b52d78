using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Selection;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>A trained network, which may be one of several whose mean is the model.</summary>
/// <param name="Problem">Its rows, in its own scaling.</param>
/// <param name="Model">Its parameters.</param>
/// <param name="Reason">Why its training ended.</param>
/// <param name="LeftOut">Its scores of the rows that it left out, or of the validation set, if there are any.</param>
internal sealed record Member(NetworkProblem Problem, Candidate Model, StopReason Reason, ScoredLabels? LeftOut)
{
    public Scaling Scaling => Problem.Training.Scaling;
}

/// <summary>What members say together. Every method is collective.</summary>
internal static class Members
{
    /// <summary>Their folds one after another, or the mean of their scores of the validation set.</summary>
    public static ScoredLabels? LeftOut(this Member[] members) =>
        members[0].LeftOut is null ? null
        : members[0].Problem.IsHeldOut ? Join([.. members.Select(member => member.LeftOut!)])
        : Mean([.. members.Select(member => member.LeftOut!)]);

    /// <summary>Where each row of <see cref="LeftOut"/> is stored.</summary>
    public static int[] LeftOutRows(this Member[] members) =>
    [
        .. members.Take(members[0].Problem.IsHeldOut ? members.Length : 1).SelectMany(member =>
            Enumerable.Range(0, member.LeftOut!.Count).Select(member.Problem.Validation!.Sample(member.LeftOut.Count).StoredRow)),
    ];

    public static ScoredLabels Mean(ScoredLabels[] same) => Mix(same, [.. same.Select(_ => 1f / same.Length)]);

    /// <summary>The same rows, with a weighted sum of their scores.</summary>
    public static ScoredLabels Mix(ScoredLabels[] same, float[] weights)
    {
        float[] scores = new float[same[0].Scores.Length];
        foreach (var (rows, weight) in same.Zip(weights).Where(part => part.Second != 0))
            TensorPrimitives.MultiplyAdd<float>(rows.Scores, weight, scores, scores);
        return same[0] with { Scores = scores };
    }

    private static ScoredLabels Join(ScoredLabels[] folds)
    {
        int first = 0, lanes = folds[0].Lanes, count = folds.Sum(fold => fold.Count);
        var all = new ScoredLabels(count, folds[0].Outputs, folds[0].Cluster) { Scores = new float[Simd.Pad(count * lanes)] };
        var groups = new List<int[]>();
        foreach (var fold in folds)
        {
            fold.Scores.AsSpan(0, fold.Count * lanes).CopyTo(all.Scores.AsSpan(first * lanes));
            fold.Labels.AsSpan(0, fold.Count).CopyTo(all.Labels.AsSpan(first));
            TensorPrimitives.Divide(fold.Shares.AsSpan(0, fold.Count), folds.Length, all.Shares.AsSpan(first));
            TensorPrimitives.Divide(fold.UnitShares.AsSpan(0, fold.Count), folds.Length, all.UnitShares.AsSpan(first));
            groups.AddRange(fold.Groups?.Select(group => Array.ConvertAll(group, row => first + row)) ?? []);
            first += fold.Count;
        }

        return all with { Poll = folds[0].Poll, ShareUnseen = folds[0].ShareUnseen, Groups = folds[0].Groups is null ? null : [.. groups] };
    }
}
