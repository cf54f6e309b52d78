using System.ComponentModel;
using Microsoft.ML.Snvrg.Torch.Tests.Support;

namespace Microsoft.ML.Snvrg.Torch.Tests;

public sealed class ModuleOptimizerTests : IDisposable
{
    private const int Rows = 200;

    private readonly DisposeScope _scope = NewDisposeScope();
    private readonly Tensor _features;
    private readonly Tensor _targets;

    public ModuleOptimizerTests()
    {
        manual_seed(1).Dispose();
        _features = randn(Rows, 4);
        _targets = _features.sum(1, keepdim: true) + (0.5 * randn(Rows, 1));
    }

    [Fact]
    public void A_module_on_MPS_is_refused_with_the_remedy() => Assert.Matches(
        @"Apple's MPS.*\.cpu\(\)", Assert.Throws<NotSupportedException>(() => SnvrgModuleOptimizer.BackendOn(new Device("mps"))).Message);

    [Theory]
    [InlineData("cudnn RNN backward can only be called in training mode", "Leave that layer in training mode")]
    [InlineData("CUDA out of memory", "CUDA out of memory")]
    public void The_refusal_of_a_recurrent_layer_by_cuDNN_is_explained_and_other_errors_pass(string libtorch, string expected)
    {
        using var module = new PlainMlp().Create(4, 1);

        // TorchSharp throws ExternalException, of which this is a kind.
        using var optimizer = new SnvrgModuleOptimizer(module, Rows, _ => throw new Win32Exception(libtorch));
        Assert.Contains(expected, Assert.ThrowsAny<Exception>(() => optimizer.Train()).Message);
    }

    [SkippableTheory]
    [InlineData("cpu")]
    [InlineData("cuda")]
    public void A_frozen_recurrent_layer_in_training_mode_stays_fixed_and_passes_gradients_on(string device)
    {
        Skip.If(device == "cuda" && !cuda.is_available(), "There is no CUDA device.");
        var (first, recurrent) = (nn.Linear(4, 3), nn.GRU(3, 1));
        using var module = nn.ModuleList<nn.Module>(first, recurrent).to(new Device(device));
        recurrent.parameters().ToList().ForEach(parameter => parameter.requires_grad = false);
        static float[] Values(nn.Module layer) => [.. layer.parameters().SelectMany(parameter => parameter.cpu().data<float>().ToArray())];
        var before = (First: Values(first), Recurrent: Values(recurrent));
        var features = _features.to(new Device(device));

        using var optimizer = new SnvrgModuleOptimizer(
            module, Rows, rows => recurrent.call(first.call(features[rows]).unsqueeze(0)).Item1.square().mean());
        optimizer.Train();

        Assert.NotEqual(before.First, Values(first));
        Assert.Equal(before.Recurrent, Values(recurrent));
    }

    [Theory]
    [InlineData(StepRule.Sgd)]
    [InlineData(StepRule.Momentum)]
    [InlineData(StepRule.Adam)]
    [InlineData(StepRule.AdamW)]
    public void With_whole_batches_it_takes_the_steps_of_TorchSharps_optimizer(StepRule rule)
    {
        using nn.Module<Tensor, Tensor> ours = new PlainMlp().Create(4, 1), theirs = new PlainMlp().Create(4, 1);
        theirs.load_state_dict(ours.state_dict());
        using optim.Optimizer stock = rule switch
        {
            StepRule.Adam => optim.Adam(theirs.parameters(), 0.05, weight_decay: 0.1),
            StepRule.AdamW => optim.AdamW(theirs.parameters(), 0.05, weight_decay: 0.1),
            _ => optim.SGD(theirs.parameters(), 0.05, momentum: rule == StepRule.Momentum ? 0.9 : 0, weight_decay: 0.1),
        };
        for (int step = 0; step < 8; step++)
        {
            stock.zero_grad();
            Loss(theirs)(arange(Rows)).backward();
            stock.step();
        }

        using var optimizer = new SnvrgModuleOptimizer(ours, Rows, Loss(ours))
        {
            Schedule = new Schedule(Schedule.AllRows, [2, 2], [Schedule.AllRows, Schedule.AllRows]),
            StepRule = rule,
            StepSize = 0.05f,
            WeightDecay = 0.1f,
        };
        optimizer.Train();

        // What a program might do between calls must not get in the way.
        ours.zero_grad();
        Loss(ours)(arange(Rows)).backward();
        optimizer.Train();
        Assert.Equal(14, optimizer.Passes);
        Rig.AssertClose(Parameters(theirs), Parameters(ours), 1e-4);
    }

    [SkippableTheory]
    [InlineData("cpu")]
    [InlineData("cuda")]
    public void The_papers_method_finds_the_least_squares_solution_with_a_constant_step(string device)
    {
        Rig.Device(device);
        var (features, targets) = (_features.to(device), _targets.to(device));
        using var module = nn.Linear(4, 1, hasBias: false, new Device(device));
        using var optimizer = new SnvrgModuleOptimizer(module, Rows, rows =>
            nn.functional.mse_loss(module.call(features[rows]), targets[rows]))
        {
            Schedule = new Schedule(Schedule.AllRows, [3, 4], [32, 8]),
            Damping = 1,
            StepRule = StepRule.Sgd,
            StepSize = 0.08f,
        };
        optimizer.Train(passes: 30);
        var solution = linalg.solve(_features.t().mm(_features), _features.t().mm(_targets));
        Rig.AssertClose([.. solution.flatten().data<float>()], Parameters(module), 1e-5);
        Assert.Equal(nn.functional.mse_loss(_features.mm(solution), _targets).item<float>(), optimizer.Train(passes: 10), 0.02);
    }

    [Fact]
    public void Cancelling_leaves_a_trained_module_and_no_tensor()
    {
        using var module = new NormalizedMlp().Create(4, 1);
        using var cancellation = new CancellationTokenSource();
        var (start, before, calls) = (Parameters(module), Rig.LiveTensors(), 0);
        var optimizer = new SnvrgModuleOptimizer(module, Rows, rows =>
        {
            if (++calls == 21)
                cancellation.Cancel();
            return Loss(module)(rows);
        });
        Assert.Throws<OperationCanceledException>(() => optimizer.Train(passes: 1000, cancellation.Token));
        optimizer.Dispose();
        Assert.Equal((21, before), (calls, Tensor.TotalCount));
        Assert.NotEqual(start, Parameters(module));
        Assert.Throws<ObjectDisposedException>(() => optimizer.Train());
    }

    [Fact]
    public void Bad_settings_and_a_loss_of_many_numbers_are_refused()
    {
        using var module = nn.Linear(4, 1);
        using var optimizer = new SnvrgModuleOptimizer(module, Rows, rows => module.call(_features[rows]));
        Assert.Throws<ArgumentOutOfRangeException>("Damping", () => optimizer.Damping = 1.5f);
        Assert.Throws<ArgumentOutOfRangeException>("StepSize", () => optimizer.StepSize = float.NaN);
        Assert.Throws<ArgumentOutOfRangeException>("WeightDecay", () => optimizer.WeightDecay = -1);
        Assert.Throws<ArgumentOutOfRangeException>("passes", () => optimizer.Train(0));
        Assert.Throws<ArgumentOutOfRangeException>("rowCount", () => new SnvrgModuleOptimizer(module, 0, Loss(module)));
        Assert.Contains(
            "shape [128, 1], but must return one number", Assert.Throws<InvalidOperationException>(() => optimizer.Train()).Message);
    }

    public void Dispose() => _scope.Dispose();

    private static float[] Parameters(nn.Module module) => [.. module.parameters().SelectMany(parameter => parameter.cpu().data<float>())];

    private Func<Tensor, Tensor> Loss(nn.Module<Tensor, Tensor> module) => rows =>
        nn.functional.mse_loss(module.call(_features[rows]), _targets[rows]);
}
