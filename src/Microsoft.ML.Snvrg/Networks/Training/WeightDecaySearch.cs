using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>The held-out losses of the weight decays that have been tried, which to try next, and which to take.</summary>
internal sealed class WeightDecaySearch
{
    /// <summary>Bounds the cost of a search. Chosen by hand.</summary>
    public const int MaxTrials = 6;

    // The ratios between neighbouring trials. Noise-free labels want a decay near zero, so the way down is quicker.
    // Chosen by hand.
    private const double StepUp = 2;
    private const double StepDown = 2.5;

    /// <summary>The ratio between trials that are too long for there to be many. Chosen by hand.</summary>
    private const double LongStepUp = 3;

    /// <summary>Chosen by hand, above the best fixed decay of every table tried (10).</summary>
    private const double MaxWeightDecay = 12;

    private readonly List<Trial> _trials = [];

    public int Trials => _trials.Count;

    /// <summary>The passes that the trials took.</summary>
    public double Passes { get; private set; }

    /// <summary>The best trial's model, for a run whose time ends before the last training does.</summary>
    public BestSoFar<Candidate> Best { get; private set; } = new();

    public double BestWeightDecay => _trials.MinBy(trial => trial.Loss).WeightDecay;

    public bool CanGoStronger => Trials < MaxTrials && _trials.All(trial => trial.WeightDecay < MaxWeightDecay);

    public static WeightDecaySearch Read(StateReader reader)
    {
        var search = new WeightDecaySearch { Passes = reader.Read<double>() };
        search._trials.AddRange(reader.ReadArray<Trial>());
        bool possible = search.Passes is >= 0 and < double.PositiveInfinity && search._trials.All(trial => trial.WeightDecay is > 0 and < float.MaxValue && double.IsFinite(trial.Loss));
        StateReader.Expect(possible, "its trials are impossible");
        if (search.Trials == 0)
            return search;

        var best = new Candidate(reader.ReadArray<float>(), Buffers: [], reader.Read<double>());
        StateReader.Expect(Array.TrueForAll(best.Parameters, float.IsFinite), "its iterates are malformed");
        search.Best = new BestSoFar<Candidate>(best, search._trials.Min(trial => trial.Loss), reportsSince: 0);
        return search;
    }

    public void Write(StateWriter writer)
    {
        writer.Write(Passes);
        writer.WriteArray<Trial>([.. _trials]);
        if (Best.Model is not { } best)
            return;
        writer.WriteArray<float>(best.Parameters);
        writer.Write(best.Objective);
    }

    /// <summary>Goes on beyond whichever end of the trials is best, and returns null once the best lies between two others.</summary>
    /// <param name="first">Where to start.</param>
    public double? Next(double first)
    {
        if (Trials == 0)
            return first;
        if (Trials >= MaxTrials)
            return null;

        double best = BestWeightDecay;
        if (best == _trials.Max(trial => trial.WeightDecay) && best * StepUp <= MaxWeightDecay)
            return best * StepUp;
        return best == _trials.Min(trial => trial.WeightDecay) ? best / StepDown : null;
    }

    /// <summary>A decay well above the last one.</summary>
    /// <param name="first">Where to start.</param>
    public double NextStronger(double first) => Trials == 0 ? first : Math.Min(_trials[^1].WeightDecay * LongStepUp, MaxWeightDecay);

    /// <param name="weightDecay">What the trial was given.</param>
    /// <param name="loss">The negative log-likelihood of all the held-out rows together, up to a constant.</param>
    /// <param name="model">What the trial trained.</param>
    /// <param name="passes">The passes of all trials so far.</param>
    public void Record(double weightDecay, double loss, Candidate model, double passes)
    {
        _trials.Add(new Trial(weightDecay, loss));
        Best.Offer(loss, () => model);
        Passes = passes;
    }

    /// <summary>
    /// The geometric mean of the decays, each weighted by its held-out likelihood. Where the rows tell two trials apart that
    /// is the better one, and where they cannot it lies between them, which is steadier than taking the winner.
    /// </summary>
    public double Choose()
    {
        double Likelihood(Trial trial) => Math.Exp(Best.Loss - trial.Loss);
        return Math.Exp(_trials.Sum(trial => Likelihood(trial) * Math.Log(trial.WeightDecay)) / _trials.Sum(Likelihood));
    }

    private readonly record struct Trial(double WeightDecay, double Loss);
}
