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
