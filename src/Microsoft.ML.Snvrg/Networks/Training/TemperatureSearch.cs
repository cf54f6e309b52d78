using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// Temperature scaling on held-out rows. A network that can memorise its rows is too sure of new ones, whatever its weight decay.
/// Every method is collective, and takes parameters that were trained without those rows.
/// </summary>
internal sealed class TemperatureSearch<TVector>(INetworkEngine<TVector> engine, OutputCalibration<TVector> calibration, HoldOut split, TrainingRun run)
    where TVector : class
{
    // The temperature moves by this ratio, up to so many times. Chosen by hand: the loss is flat near its least.
    private const double Ratio = 1.4;
    private const int MaxSteps = 10;

    /// <summary>The nats that a temperature must gain on the held-out rows. Derived: a likelihood-ratio test at about 1%.</summary>
    private const double MinGain = 3;

    private readonly LossMonitor<TVector> _monitor = new(engine, split.Kept, run);
    private readonly TVector _x = engine.NewVector();

    // The streams from 0 up are the ranks', and those down to −2 are taken.
    private readonly (ScaledExamples One, ScaledExamples Other) _halves = split.Rows.Split(2, SplitMix.Derive(run.Seed, -3));

    /// <summary>The mean loss of the held-out rows, in the network's units.</summary>
    public double Loss(float[] parameters, double temperature) => _monitor.MeanLoss(Tempered(parameters, temperature), split.Rows);

    /// <summary>The temperature from 1 up with the least loss, however small its gain: for a network that is known to overfit.</summary>
    public (double Temperature, double Loss) Best(float[] parameters) =>
        Enumerable.Range(0, MaxSteps + 1)
            .Select(steps => Math.Pow(Ratio, steps))
            .Select(temperature => (temperature, Loss: Loss(parameters, temperature)))
            .MinBy(tried => tried.Loss);

    /// <summary>A higher temperature that clearly helps, or else 1.</summary>
    public double Raise(float[] parameters) => WalkWhileItHelps(parameters, LossesOfHalves(parameters, temperature: 1), Ratio, MaxSteps);

    /// <summary>A higher or lower temperature that clearly helps, or else 1.</summary>
    public double RaiseOrLower(float[] parameters)
    {
        var untempered = LossesOfHalves(parameters, temperature: 1);
        double raised = WalkWhileItHelps(parameters, untempered, Ratio, MaxSteps);

        // Held-out rows that happen to hold no mistake would lower it without end.
        return raised > 1 ? raised : WalkWhileItHelps(parameters, untempered, 1 / Ratio, steps: 1);
    }

    /// <summary>Each step must help on each half of the rows, so that neither chance nor one wild row brings it about.</summary>
    private double WalkWhileItHelps(float[] parameters, (double One, double Other) untempered, double ratio, int steps)
    {
        double temperature = 1;
        var last = untempered;
        for (int step = 0; step < steps; step++)
        {
            var next = LossesOfHalves(parameters, temperature * ratio);
            if (!(next.One < last.One && next.Other < last.Other))
                break;
            temperature *= ratio;
            last = next;
        }

        double gain = untempered.One - last.One + (untempered.Other - last.Other);
        return gain >= MinGain ? temperature : 1;
    }

    private (double One, double Other) LossesOfHalves(float[] parameters, double temperature)
    {
        var x = Tempered(parameters, temperature);
        double LossOf(ScaledExamples half) => calibration.NegativeLogLikelihood(_monitor.MeanLoss(x, half), split.TotalRows / 2);
        return (LossOf(_halves.One), LossOf(_halves.Other));
    }

    private TVector Tempered(float[] parameters, double temperature)
    {
        engine.Write(calibration.WithTemperature(parameters, temperature), _x);
        return _x;
    }
}
