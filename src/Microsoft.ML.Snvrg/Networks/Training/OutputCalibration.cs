using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>Sets a network's output layer so that its predictions are right on average, and no surer than new rows bear out.</summary>
/// <param name="output">The output layer.</param>
/// <param name="problem">The training rows.</param>
/// <param name="run">The run's resources.</param>
internal sealed class OutputCalibration<TVector>(PlacedLayer output, NetworkProblem problem, TrainingRun run)
    where TVector : class
{
    // The temperature moves by this ratio, up to so many times. Chosen by hand: the loss is flat near its least.
    private const double TemperatureRatio = 1.4;
    private const int MaxTemperatureSteps = 10;

    /// <summary>The nats that a temperature must gain on the held-out rows. Derived: a likelihood-ratio test at about 1%.</summary>
    private const double MinGain = 3;

    private bool IsRegression => run.Data.Task == LearningTask.Regression;

    private Range Biases => output.BiasOffset..;

    /// <summary>Of so many rows, up to a constant. A regression's noise is taken as normal, with the variance that fits it best.</summary>
    public double NegativeLogLikelihood(double meanLoss, double rows)
    {
        double bounded = double.IsNaN(meanLoss) ? float.MaxValue : Math.Clamp(meanLoss, float.Epsilon, float.MaxValue);
        return rows * (IsRegression ? 0.5 * Math.Log(bounded) : bounded);
    }

    /// <summary>Starts a classifier from the classes' shares, which a rare class would take much of the run to reach.</summary>
    public void SetPriorBiases(float[] parameters)
    {
        double[] shares = problem.Training.ClassShares;
        double absent = 1 / (run.Data.TotalRows + 1.0);
        double LogShare(int label) => Math.Log(shares[label] > 0 ? shares[label] : absent);
        var biases = parameters.AsSpan(Biases);
        for (int unit = 0; unit < biases.Length && !IsRegression; unit++)
            biases[unit] = (float)(run.Data.Task == LearningTask.Binary ? LogShare(1) - LogShare(0) : LogShare(unit));
    }

    /// <summary>Divides the outputs by <paramref name="temperature"/>. That keeps a classifier's predicted labels, and a regression's mean.</summary>
    public float[] WithTemperature(float[] parameters, double temperature)
    {
        float[] tempered = [.. parameters];
        var layer = tempered.AsSpan(output.WeightOffset);
        TensorPrimitives.Divide(layer, (float)temperature, layer);
        return tempered;
    }

    /// <summary>
    /// Temperature scaling. A network that can memorise its rows is too sure of new ones, whatever its weight decay.
    /// A change must clearly help, and on each half of the held-out rows, so that neither chance nor one wild row brings it about. Collective.
    /// </summary>
    /// <param name="engine">Runs the network.</param>
    /// <param name="parameters">Trained without the held-out rows.</param>
    /// <param name="heldOut">This rank's held-out rows.</param>
    /// <param name="rows">Their number on all ranks.</param>
    public double FindTemperature(INetworkEngine<TVector> engine, float[] parameters, ScaledExamples heldOut, double rows)
    {
        // The streams from 0 up are the ranks', and those down to −2 are taken.
        var (one, other) = heldOut.Split(2, SplitMix.Derive(run.Seed, -3));
        var monitor = new LossMonitor<TVector>(engine, problem, run);
        var x = engine.NewVector();
        var untempered = LossesAt(1);
        double raised = Search(TemperatureRatio, MaxTemperatureSteps);

        // Held-out rows that happen to hold no mistake would lower it without end.
        return raised == 1 ? Search(1 / TemperatureRatio, steps: 1) : raised;

        double Search(double ratio, int steps)
        {
            double temperature = 1;
            var last = untempered;
            for (int step = 0; step < steps; step++)
            {
                var next = LossesAt(temperature * ratio);
                if (!(next.One < last.One && next.Other < last.Other))
                    break;
                temperature *= ratio;
                last = next;
            }

            double gain = untempered.One - last.One + (untempered.Other - last.Other);
            return gain >= MinGain ? temperature : 1;
        }

        (double One, double Other) LossesAt(double temperature)
        {
            engine.Write(WithTemperature(parameters, temperature), x);
            return (NegativeLogLikelihood(monitor.MeanLoss(x, one), rows / 2), NegativeLogLikelihood(monitor.MeanLoss(x, other), rows / 2));
        }
    }

    /// <summary>The temperature from 1 up with the least held-out loss, however small its gain: for a network that is known to overfit. Collective.</summary>
    public double FitTemperature(INetworkEngine<TVector> engine, float[] parameters, ScaledExamples heldOut)
    {
        var monitor = new LossMonitor<TVector>(engine, problem, run);
        var x = engine.NewVector();
        return Enumerable.Range(0, MaxTemperatureSteps + 1).Select(steps => Math.Pow(TemperatureRatio, steps)).MinBy(temperature =>
        {
            engine.Write(WithTemperature(parameters, temperature), x);
            return monitor.MeanLoss(x, heldOut);
        });
    }

    /// <summary>
    /// Adam shortens the steps of rare large errors, and so falls short of a skewed label's mean. An output bias's gradient is
    /// the mean prediction less the mean label, so one pass finds the gap. A classifier closes it by a step of iterative scaling. Collective.
    /// </summary>
    public void MatchMeanLabel(INetworkEngine<TVector> engine, float[] parameters)
    {
        double[] gaps = BiasGradient(engine, parameters);
        double[] shares = problem.Training.ClassShares;
        double LogRatio(int label, double gap) => shares[label] > 0 && shares[label] + gap > 0 ? Math.Log(1 + (gap / shares[label])) : 0;

        var biases = parameters.AsSpan(Biases);
        for (int unit = 0; unit < biases.Length; unit++)
        {
            double excess = run.Data.Task switch
            {
                LearningTask.Binary => LogRatio(1, gaps[0]) - LogRatio(0, -gaps[0]),
                LearningTask.Multiclass => LogRatio(unit, gaps[unit]),
                _ => gaps[0],
            };
            biases[unit] -= double.IsFinite(excess) ? (float)excess : 0;
        }
    }

    private double[] BiasGradient(INetworkEngine<TVector> engine, float[] parameters)
    {
        float[] gradient = new float[parameters.Length];
        if (engine.Count > 0)
        {
            TVector x = engine.NewVector(), estimate = engine.NewVector();
            engine.Write(parameters, x);
            engine.Gradient(Batch.Whole(engine.Count), x, estimate);
            engine.Read(estimate, gradient);
        }

        double[] sums = Array.ConvertAll(gradient[Biases], value => value * problem.Training.Share);
        run.Workspace.Cluster.Sum(sums);
        return sums;
    }
}
