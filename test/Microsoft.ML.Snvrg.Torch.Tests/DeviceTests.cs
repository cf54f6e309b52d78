using Microsoft.ML.Runtime;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Tests.Networks;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Linear;
using Microsoft.ML.Snvrg.Torch.Networks;
using Microsoft.ML.Snvrg.Torch.Tests.Support;

namespace Microsoft.ML.Snvrg.Torch.Tests;

public class DeviceTests
{
    private const int AbsentDevice = 99;

    [Fact]
    public void An_absent_device_is_an_error_unless_the_context_allows_the_cpu()
    {
        var ml = new MLContext(1) { GpuDeviceId = AbsentDevice, FallbackToCpu = false };
        var error = Assert.Throws<InvalidOperationException>(() =>
            Fits.Fit(ml, "binary", Fits.Data(), options => options.Engine = Engine.Auto));
        Assert.Contains("GpuDeviceId is 99", error.Message);
        Assert.Contains("FallbackToCpu", error.Message);
    }

    [Theory]
    [InlineData("network", Engine.Auto, Engine.Cpu)]
    [InlineData("binary", Engine.Auto, Engine.Cpu)]
    [InlineData("module", Engine.Auto, Engine.Torch)]
    [InlineData("network", Engine.Torch, Engine.Torch)]
    public void Falling_back_warns_once_and_takes_the_Cpu_engine_if_it_may(string kind, Engine asked, Engine expected)
    {
        var ml = new MLContext(1) { GpuDeviceId = AbsentDevice, FallbackToCpu = true };
        var (log, engine) = (new List<LoggingEventArgs>(), Engine.Auto);
        ml.Log += (_, line) => log.Add(line);
        Fits.Fit(ml, kind, Fits.Data(), options => (options.Engine, options.OnCompleted) = (asked, report => engine = report.Engine));
        Assert.Equal(expected, engine);
        var warning = Assert.Single(log, line =>
            line.Kind == ChannelMessageKind.Warning && line.Message.Contains("falls back to the CPU", StringComparison.Ordinal));
        Assert.DoesNotContain("set MLContext.FallbackToCpu", warning.Message);
    }

    [Theory]
    [InlineData(
        "libtorch_cpu.so: cannot open shared object file", "libtorch.so: cannot open shared object file", "Add the package TorchSharp-cpu")]
    [InlineData(
        null,
        "LibTorchSharp.so: cannot open shared object file\nlibstdc++.so.6: version `GLIBCXX_3.4.32' not found",
        "SnvrgPatchLibTorchSharp=true")]
    [InlineData(
        null, "libstdc++.so.6: version `GLIBCXX_3.4.32' not found\nlibstdc++.so.6: version `GLIBCXX_3.4.30' not found", "cannot help")]
    [InlineData(null, "libc.so.6: version `GLIBC_2.34' not found", "cannot help")]
    [InlineData("libm.so.6: version `GLIBC_2.27' not found", "libtorch.so: cannot open shared object file", "needs glibc 2.34")]
    [InlineData(null, "libLibTorchSharp.so: undefined symbol: _ZN2at4_ops", "undefined symbol")]
    public void A_failure_to_load_is_put_down_to_its_cause(string? libTorchError, string bindingError, string expected) =>
        Assert.Contains(expected, LibTorch.Explain(libTorchError, bindingError));

    // What makes it a stand-in for a GPU in the engines' tests.
    [SkippableFact]
    public void The_lazy_device_refuses_operands_on_the_host()
    {
        using var scope = Backend.Enter();
        var there = ones([2, 2], device: LazyDevice.Device);
        Assert.Equal(2, there.mm(there).Download<float>()[0]);
        Assert.ThrowsAny<Exception>(() => there.mm(ones(2, 2)).cpu());
        Assert.ThrowsAny<Exception>(() => there.gather(1, zeros(2, 2, ScalarType.Int64)).cpu());
    }

    [Fact]
    public void Rows_are_placed_only_if_they_leave_room_for_the_solvers_vectors()
    {
        const long Gigabyte = 1L << 30;
        long free = 8 * Gigabyte;
        var memory = new DeviceMemory(() => free);
        Assert.False(memory.TryPlace(5 * Gigabyte, dimension: 1 << 25));
        Assert.True(memory.TryPlace(5 * Gigabyte, dimension: 1 << 10));
        free -= 5 * Gigabyte;
        Assert.False(memory.TryPlace(5 * Gigabyte, dimension: 1 << 10));

        // The driver still counts them as used, since libtorch keeps their memory.
        memory.Freed(5 * Gigabyte);
        Assert.True(memory.TryPlace(5 * Gigabyte, dimension: 1 << 10));
        Assert.False(memory.TryPlace(5 * Gigabyte, dimension: 1 << 10));
    }

    [Theory]
    [InlineData(1L << 20, false)]
    [InlineData(1L << 32, true)]
    public void Rows_are_streamed_to_a_device_that_is_full(long freeBytes, bool resident)
    {
        using var problem = new LinearCase("logistic", rows: 100, columns: 13, sparse: false);
        var device = new Backend(CPU, isGpu: true) { Memory = new DeviceMemory(() => freeBytes) };
        using var engine = device.Build(backend => new TorchLinearEngine(problem.Rows, problem.Layout, backend, Rig.Workspace()));
        Assert.Equal(resident, engine.Rows.IsResident);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void TF32_is_off_during_a_run_unless_the_user_allows_it_for_matrix_products(bool allowed)
    {
        var during = new HashSet<bool>();
        backends.cuda.matmul.allow_tf32 = allowed;
        try
        {
            Fits.Fit(new MLContext(1), "network", Fits.Data(), options =>
                options.Progress = new OnEpoch(_ => during.Add(backends.cudnn.allow_tf32)));
            Assert.Equal([allowed], during);
            Assert.True(backends.cudnn.allow_tf32);
        }
        finally
        {
            backends.cuda.matmul.allow_tf32 = false;
        }
    }

    // The meta device holds shapes and no values. Reading from it throws, so an epoch that runs there never waits for the device.
    // It lacks the kernels for indexing, penalties and convolutions.
    [Theory]
    [InlineData("logistic")]
    [InlineData("generalized")]
    public void Linear_gradients_read_nothing_from_the_device(string loss)
    {
        using var problem = new LinearCase(loss, rows: 100, columns: 13, sparse: false);
        using var engine = new Backend(META).Build(backend =>
            new TorchLinearEngine(problem.Rows, problem.Layout, backend, Rig.Workspace(budget: 0)));
        engine.SetObjective(problem.Loss, problem.DrawRegularizer("l1"));
        RunBlind(engine);
    }

    [Fact]
    public void A_network_epoch_reads_nothing_from_the_device()
    {
        var problem = new RandomProblem(1, rows: 100, Network.Input().Dense(5).Tanh().Dropout(0.5f));
        var rows = new ExampleRows(problem);
        using var engine = new Backend(META).Build(backend => new TorchNetworkEngine(
            new LayerModel(problem.Architecture, rows, backend), problem.Task, rows, backend, Rig.Workspace(budget: 0)));
        RunBlind(engine);
    }

    private static void RunBlind(IEngine<DeviceVector> engine)
    {
        var (x, schedule, rule) = (engine.NewVector(), Schedule.Geometric(128, 2), new AdamStep(engine.NewVector(), engine.NewVector()));
        Assert.Equal(schedule.EvaluationsPerEpoch(engine.Count), new Epoch<DeviceVector>(engine).Run(x, schedule, rule, seed: 1));
        Assert.ThrowsAny<Exception>(() => engine.Values(x));
    }

    private sealed class AdamStep(DeviceVector first, DeviceVector second) : IStepRule<DeviceVector>
    {
        public void Step(DeviceVector x, DeviceVector estimate) => StepRule.Adam.Next(0.1, 0.1, 0).Take(x, estimate, first, second);
    }
}
