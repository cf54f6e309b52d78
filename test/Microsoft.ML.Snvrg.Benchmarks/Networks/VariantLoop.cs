using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Benchmarks.Networks;

/// <summary>Trains on one thread with the trainer's own epoch, Muon step and kernels, under an outer loop that takes a <see cref="Variant"/>.</summary>
internal sealed class VariantLoop
{
    /// <summary>The share of a run, at its end, whose iterates are averaged.</summary>
    private const double AveragedShare = 0.15;

    private readonly Architecture _architecture;
    private readonly ImageAugmenter _augmenter;
    private readonly Recipe _recipe;
    private readonly ScaledRows _train;
    private readonly ScaledRows _test;

    public VariantLoop(ImageSet images, Network network, int passes, Augmentation augmentation = Augmentation.None)
    {
        _architecture = new Architecture(network, images.Train.Width, images.Train.Classes.Count);
        _augmenter = augmentation == Augmentation.None ? null : new ImageAugmenter(network.InputShape.Value, augmentation);
        _recipe = DefaultRecipe.For(StepRule.Muon, passes, images.Train.Count, _architecture.ParameterCount);

        // Unlike in the trainer, all channels share one scale.
        double mean = images.Train.Rows.Average(row => TensorPrimitives.Average(row.GetValues()));
        double square = images.Train.Rows.Average(row => TensorPrimitives.SumOfSquares(row.GetValues()) / row.Length);
        (_train, _test) = (Standardize(images.Train), Standardize(images.Test));

        ScaledRows Standardize(Dataset data)
        {
            float[] pixels = new float[data.Count * data.Width];
            for (int row = 0; row < data.Count; row++)
                data.Rows[row].CopyTo(pixels.AsSpan(row * data.Width, data.Width));
            TensorPrimitives.Subtract(pixels, (float)mean, pixels);
            TensorPrimitives.Divide(pixels, (float)Math.Sqrt(square - (mean * mean)), pixels);
            return new ScaledRows(pixels, data.Labels);
        }
    }

    public Schedule DefaultSchedule => _recipe.Schedule;

    /// <summary>The test errors of the last iterate and of the averaged one, and the mean damping if it was estimated.</summary>
    /// <param name="variant">What to train with.</param>
    /// <param name="stepFactor">Multiplies the default step.</param>
    /// <param name="seed">Decides the start and the batches.</param>
    public (double Last, double Averaged, double Damping) Fit(Variant variant, double stepFactor, int seed)
    {
        using var team = new WorkerTeam(1);
        using var engine = new CpuNetworkEngine(_architecture, LearningTask.Multiclass, _train, team, () => { }) { Augmenter = _augmenter };
        var stepper = new Stepper<AlignedBuffer>(engine, _recipe, () => { });
        engine.Write(_architecture.Initialize(SplitMix.Derive((ulong)seed, -1), Muon.StartScale), stepper.X);

        var estimated = new EstimatedDamping(engine);
        var shuffled = new ShuffledOracle<AlignedBuffer>(variant.Damping is null ? estimated : engine, variant.Schedules[0], SplitMix.Derive((ulong)seed, -2));
        var epoch = new Epoch<AlignedBuffer>(shuffled) { Damping = variant.Damping ?? 0 };
        var average = engine.NewVector();
        int averaged = 0;
        foreach (var (number, (schedule, done)) in Epochs(variant).Index())
        {
            stepper.StepSize = stepFactor * _recipe.StepSize * Math.Min(1, done / Recipe.LinearWarmUpShare) * double.Lerp(1, variant.FinalStepShare, done);
            epoch.Run(stepper.X, schedule, stepper, SplitMix.Derive((ulong)seed, number));
            if (done > 1 - AveragedShare)
                TensorPrimitives.Lerp(average.Span, stepper.X.Span, 1f / ++averaged, average.Span);
        }

        double ErrorAt(AlignedBuffer x) => engine.Validate(x, _test, () => { }).Error;
        return (ErrorAt(stepper.X), ErrorAt(average), variant.Damping ?? estimated.Chosen.Average());
    }

    /// <summary>The schedule of each epoch that the budget pays for, and the share of the budget that is spent at its middle.</summary>
    private IEnumerable<(Schedule Schedule, double Done)> Epochs(Variant variant)
    {
        double budget = (double)_recipe.Passes * _train.Count, spent = 0;
        foreach (var (part, schedule) in variant.Schedules.Index())
        {
            long cost = schedule.EvaluationsPerEpoch(_train.Count);
            for (; spent + cost <= budget * (part + 1) / variant.Schedules.Length; spent += cost)
                yield return (schedule, (spent + (cost / 2.0)) / budget);
        }
    }
}
