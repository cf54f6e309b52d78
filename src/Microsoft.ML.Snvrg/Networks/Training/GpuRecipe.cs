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

    /// <summary>Larger batches than this share of the rows generalise worse. Tuned with LeNet on 10,000 rows of CIFAR-10.</summary>
    private const double MaxShareOfRows = 0.035;

    /// <summary>The batches shrink until the budget holds this many epochs, or fewer of Muon's, whose steps do more.</summary>
    private const int MinEpochs = 100;

    /// <summary>Derived: a base batch and three corrections of half its size, each at two points.</summary>
    private const int BaseBatchesPerEpoch = 4;

    /// <summary>The recipe for a GPU, or the CPU's if there are too few rows for larger batches.</summary>
    /// <param name="cpu">The default recipe for these rows, with the given passes if there are any.</param>
    /// <param name="cpuPasses">The CPU's default budget.</param>
    /// <param name="givenPasses">The user's budget.</param>
    /// <param name="rows">The training rows on all ranks.</param>
    public static Recipe From(Recipe cpu, int cpuPasses, int? givenPasses, long rows)
    {
        int passes = givenPasses ?? (PassesFactor * cpuPasses);
        double affordableShare = (double)passes * DefaultRecipe.Gain(cpu.Rule) / MinEpochs / BaseBatchesPerEpoch;
        int baseBatchSize = (int)Math.Min(MaxBaseBatchSize, Math.Min(MaxShareOfRows, affordableShare) * rows) / Warp * Warp;
        if (baseBatchSize <= cpu.Schedule.BaseBatchSize)
            return cpu;

        return cpu with
        {
            Schedule = new Schedule(baseBatchSize, [2, 2], [baseBatchSize / 2, baseBatchSize / 2]),
            Passes = passes,
            StepSize = cpu.StepSize * Math.Sqrt((double)baseBatchSize / cpu.Schedule.BaseBatchSize),

            // The extra passes, with little noise, would overfit. Tuned with LeNet on Fashion-MNIST and 10,000 rows of CIFAR-10.
            WeightDecay = cpu.WeightDecay * Math.Sqrt(Math.Clamp((double)passes / cpuPasses, 1, PassesFactor)),
        };
    }
}
