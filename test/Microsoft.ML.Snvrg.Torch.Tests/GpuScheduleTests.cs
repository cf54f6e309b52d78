using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Tests.Support;

namespace Microsoft.ML.Snvrg.Torch.Tests;

/// <summary>The defaults for a GPU, with the CPU standing in for one.</summary>
public class GpuScheduleTests
{
    private const int StandIn = 1001;

    public GpuScheduleTests() => LibTorch.StandIns[StandIn] = CPU;

    [Theory]
    [InlineData("binary", false)]
    [InlineData("binary", true)]
    [InlineData("multiclass", false)]
    [InlineData("regression", false)]
    public void A_default_linear_fit_converges_to_the_model_of_the_Cpu_engine_on_larger_batches(string kind, bool sparse)
    {
        var data = Fits.Data(rows: 20_000, width: sparse ? 3_000 : 6, sparse, regression: kind == "regression");
        void Penalize(SnvrgOptions options) =>
            (((SnvrgLinearOptions)options).L2Regularization, ((SnvrgLinearOptions)options).Tolerance) = (0.003f, 1e-5f);

        var cpu = Fit(null, kind, data, Penalize);
        var gpu = Fit(StandIn, kind, data, Penalize);

        Assert.Equal((Engine.Torch, StopReason.Converged), (gpu.Report.Engine, gpu.Report.StopReason));
        Assert.True(gpu.Report.Schedule.BatchSizes[1] >= 4 * cpu.Report.Schedule.BatchSizes[1]);
        Rig.AssertClose(cpu.Scores, gpu.Scores, 0.02);
    }

    [Fact]
    public void A_network_learns_as_well_in_far_fewer_steps()
    {
        var data = Fits.Data(rows: 12_000);
        static double Steps(TrainingReport report) =>
            report.Passes * 12_000 / report.Schedule.EvaluationsPerEpoch(12_000) * report.Schedule.StepsPerEpoch;

        var cpu = Fit(null, "network", data);
        var gpu = Fit(StandIn, "network", data);

        Assert.InRange(Steps(gpu.Report), 1, Steps(cpu.Report) / 4);
        Assert.InRange(gpu.Report.Objective, 0, 1.15 * cpu.Report.Objective);
    }

    [Theory]
    [InlineData("binary")]
    [InlineData("network")]
    public void A_given_step_keeps_the_schedule_that_it_was_tuned_for(string kind)
    {
        var data = Fits.Data(rows: 12_000);
        string Schedule(int? device) =>
            Fit(device, kind, data, options => (options.StepSize, options.MaximumNumberOfPasses) = (0.01f, 2)).Report.Schedule.ToString();
        Assert.Equal(Schedule(null), Schedule(StandIn));
    }

    [Theory]
    [InlineData(StandIn, null)]
    [InlineData(null, StandIn)]
    public void A_network_resumes_on_another_device_with_the_schedule_that_it_began_with(int? first, int? second)
    {
        using var file = new ScratchFile();
        var data = Fits.Data(rows: 4_000);
        var begun = Fit(first, "network", data, options => (options.CheckpointPath, options.TimeLimitInSeconds) = (file.Path, 1e-9));
        var ended = Fit(second, "network", data, options => options.CheckpointPath = file.Path);

        Assert.Equal((StopReason.TimeLimit, StopReason.PassLimit), (begun.Report.StopReason, ended.Report.StopReason));
        Assert.Equal(begun.Report.Schedule.ToString(), ended.Report.Schedule.ToString());
    }

    private static (float[] Scores, TrainingReport Report) Fit(
        int? device, string kind, Samples.Datasets.Dataset data, Action<SnvrgOptions> configure = null)
    {
        TrainingReport report = null;
        var fitted = Fits.Fit(new MLContext(1) { GpuDeviceId = device }, kind, data, options =>
        {
            options.Engine = Engine.Auto;
            options.OnCompleted = completed => report = completed;
            configure?.Invoke(options);
        });
        return (fitted.Scores(), report);
    }
}
