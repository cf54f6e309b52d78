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
        var error = Assert.Throws<InvalidOperationException>(() => Fits.Fit(ml, "binary", Fits.Data(), options => options.Engine = Engine.Auto));
        Assert.Contains("GpuDeviceId is 99", error.Message);
        Assert.Contains("FallbackToCpu", error.Message);
    }

    [Fact]
    public void Falling_back_to_the_cpu_warns_once()
    {
        var ml = new MLContext(1) { GpuDeviceId = AbsentDevice, FallbackToCpu = true };
        var (log, engine) = (new List<LoggingEventArgs>(), Engine.Auto);
        ml.Log += (_, line) => log.Add(line);
        Fits.Fit(ml, "network", Fits.Data(), options => (options.Engine, options.OnCompleted) = (Engine.Auto, report => engine = report.Engine));
        Assert.Equal(Engine.Torch, engine);
        Assert.Single(log, line => line.Kind == ChannelMessageKind.Warning && line.Message.Contains("falls back to the CPU", StringComparison.Ordinal));
    }

    [Theory]
    [InlineData("libtorch_cpu.so: cannot open shared object file", "libtorch.so: cannot open shared object file", "Add the package TorchSharp-cpu")]
    [InlineData(null, "LibTorchSharp.so: cannot open shared object file\nlibstdc++.so.6: version `GLIBCXX_3.4.32' not found", "SnvrgPatchLibTorchSharp=true")]
    [InlineData(null, "libLibTorchSharp.so: undefined symbol: _ZN2at4_ops", "undefined symbol")]
    public void A_failure_to_load_is_put_down_to_its_cause(string? libTorchError, string bindingError, string expected) =>
        Assert.Contains(expected, LibTorch.Explain(libTorchError, bindingError));

    // The meta device holds shapes and no values. Reading from it throws, as does mixing its tensors with the host's.
    // It lacks the kernels for indexing, penalties and convolutions.
    [Theory]
    [InlineData("logistic")]
    [InlineData("generalized")]
    public void Linear_gradients_read_nothing_from_the_device(string loss)
    {
        using var problem = new LinearCase(loss, rows: 100, columns: 13, sparse: false);
        using var engine = Backend.Build(META, backend => new TorchLinearEngine(problem.Rows, problem.Layout, backend, Rig.Workspace(budget: 0)));
        engine.SetObjective(problem.Loss, problem.DrawRegularizer("l1"));
        RunBlind(engine);
    }

    [Fact]
    public void A_network_epoch_reads_nothing_from_the_device()
    {
        var problem = new RandomProblem(1, rows: 100, Network.Input().Dense(5).Tanh().Dropout(0.5f));
        using var engine = Backend.Build(META, backend => new TorchNetworkEngine(new LayerModel(problem.Architecture, 100, backend), problem.Task, problem, backend, Rig.Workspace(budget: 0)));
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
