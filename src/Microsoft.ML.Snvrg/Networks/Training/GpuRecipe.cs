using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>
/// How <see cref="DefaultRecipe"/> changes on a GPU. A kernel takes microseconds to launch however few its rows, so a run is
/// made of fewer steps, on batches that are all large, over more passes. The constants were tuned with LeNet on Fashion-MNIST
/// for the fewest operations to an error, unless they say otherwise. No timing on a GPU went into them.
/// </summary>
internal static class GpuRecipe
{
    /// <summary>The default budget over the CPU's.</summary>
    private const int PassesFactor = 3;

    private const int MaxBaseBatchSize = 2048;

    /// <summary>Batches are whole multiples of a CUDA warp.</summary>
    private const int Warp = 32;

    // The batches shrink until the default budget holds the first number of epochs, and any budget the second.
    private const int MinEpochsInDefaultBudget = 360;
    private const int MinEpochs = 100;

    /// <summary>Derived: a base batch and three corrections of half its size, each at two points.</summary>
    private const int BaseBatchesPerEpoch = 4;

    /// <summary>Lower than the CPU's, since longer steps leave the reference points further behind.</summary>
    private const float Damping = 0.5f;

    /// <summary>The step is the CPU's, times this, times the root of the ratio of the base batches.</summary>
    private const double StepFactor = 1.25;

    /// <summary>Counted in the Torch engine.</summary>
    private const int MuonKernelsPerLayer = 40;

    /// <summary>Assumed: a launch of 5 µs, on a device that does 5·10¹² multiplications a second.</summary>
    private const double MultiplicationsPerLaunch = 2.5e7;

    /// <summary>The recipe for a GPU, or the CPU's if there are too few rows for larger batches.</summary>
    /// <param name="cpu">The default recipe for these rows, with the given passes if there are any.</param>
    /// <param name="cpuPasses">The CPU's default budget.</param>
    /// <param name="givenPasses">The user's budget.</param>
    /// <param name="rows">The training rows on all ranks.</param>
    public static Recipe From(Recipe cpu, int cpuPasses, int? givenPasses, long rows)
    {
        int passes = givenPasses ?? (PassesFactor * cpuPasses);
        double passesPerEpoch = Math.Min((double)PassesFactor * cpuPasses / MinEpochsInDefaultBudget, (double)passes / MinEpochs);
        int baseBatchSize = (int)Math.Min(MaxBaseBatchSize, passesPerEpoch * rows / BaseBatchesPerEpoch) / Warp * Warp;
        if (baseBatchSize <= cpu.Schedule.BaseBatchSize)
            return cpu;

        return cpu with
        {
            Schedule = new Schedule(baseBatchSize, [2, 2], [baseBatchSize / 2, baseBatchSize / 2]),
            Passes = passes,
            StepSize = cpu.StepSize * StepFactor * Math.Sqrt((double)baseBatchSize / cpu.Schedule.BaseBatchSize),
            Damping = Damping,

            // The extra passes, with little noise, would overfit. Tuned with LeNet on Fashion-MNIST and 10,000 rows of CIFAR-10.
            WeightDecay = cpu.WeightDecay * Math.Sqrt(Math.Clamp((double)passes / cpuPasses, 1, PassesFactor)),
        };
    }

    /// <summary>Whether an epoch's gradients take longer than launching the many small kernels of its Muon steps.</summary>
    public static bool HidesMuon(Architecture architecture, Schedule schedule, long rows)
    {
        double launches = (double)MuonKernelsPerLayer * Muon.Layers(architecture).Length * schedule.StepsPerEpoch;
        return launches * MultiplicationsPerLaunch <= DefaultRecipe.GradientCost(architecture, schedule, rows);
    }
}
