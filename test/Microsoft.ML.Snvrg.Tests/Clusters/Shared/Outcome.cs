using System.Security.Cryptography;
using System.Text;
using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Tests.Clusters;

/// <summary>What one rank got from one call of Fit: a model, seen through its outputs on some rows, or an error.</summary>
internal sealed record Outcome
{
    public string Error { get; init; }

    public double Objective { get; init; }

    public double Passes { get; init; }

    public StopReason StopReason { get; init; }

    public float[] Scores { get; init; } = [];

    /// <summary>Where a test counts it, the share of held-out rows that the model gets right.</summary>
    public double Accuracy { get; init; }

    /// <summary>Where a test notes it, how far the run had come when it first reported.</summary>
    public double PassesAtFirstReport { get; init; }

    /// <summary>Changes with any bit of the outputs or of the report.</summary>
    public string Fingerprint =>
        Error ?? Convert.ToHexString(
            SHA256.HashData(Encoding.UTF8.GetBytes(string.Join(' ', [Objective, Passes, StopReason, .. Scores.Cast<object>()]))));

    public static Outcome Of(ITransformer model, TrainingReport report, IDataView probe)
    {
        var scored = model.Transform(probe);
        IEnumerable<float> Read(string column) => scored.Schema.GetColumnOrNull(column)?.Type switch
        {
            null => [],
            VectorDataViewType => scored.GetColumn<float[]>(column).SelectMany(values => values),
            _ => scored.GetColumn<float>(column),
        };
        return new Outcome
        {
            Objective = report.Objective,
            Passes = report.Passes,
            StopReason = report.StopReason,
            Scores = [.. Read("Score"), .. Read("Probability")],
        };
    }

    public static Outcome Catch(Func<Outcome> fit)
    {
        try
        {
            return fit();
        }
        catch (Exception error)
        {
            return new Outcome { Error = $"{error.GetType().Name}: {error.Message}" };
        }
    }

    /// <summary>Asserts that every rank succeeded, with the same bits, and returns what they got.</summary>
    public static Outcome Shared(Outcome[] ranks)
    {
        Assert.True(ranks.All(rank => rank.Error is null), string.Join('\n', ranks.Select(rank => rank.Error)));
        Assert.NotEmpty(ranks[0].Scores);
        Assert.All(ranks, rank => Assert.Equal(ranks[0].Fingerprint, rank.Fingerprint));
        return ranks[0];
    }

    /// <summary>The root mean square of the difference in the scores, over the spread of the other's.</summary>
    public double DistanceFrom(Outcome other)
    {
        double mean = other.Scores.Average();
        return Math.Sqrt(Scores.Zip(other.Scores, (ours, theirs) => Math.Pow(ours - theirs, 2)).Sum() / other.Scores.Sum(score =>
            Math.Pow(score - mean, 2)));
    }
}
