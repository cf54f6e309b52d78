using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Tests.Networks;
using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Tests.Support;
using TorchSharp.Modules;

namespace Microsoft.ML.Snvrg.Torch.Tests;

/// <summary>Modules whose layers libtorch hands to oneDNN, NNPACK or cuDNN.</summary>
public sealed class ModuleKernelTests : IDisposable
{
    private const int Rows = 24;

    private readonly RandomProblem _problem = new(1, Rows, Network.Input(2, 8, 8), LearningTask.Multiclass);

    // Double precision never goes through oneDNN, so it is an independent reference.
    [Theory]
    [InlineData("Conv1d")]
    [InlineData("Conv2d")]
    [InlineData("Conv3d")]
    [InlineData("ConvTranspose2d")]
    [InlineData("strided 1 x 1")]
    [InlineData("LSTM")]
    public void Gradients_and_scores_are_those_of_double_precision(string kind)
    {
        var saved = Scripted.Saved(_problem.Width, _problem.Architecture.Outputs, (_, outputs) => Create(kind, outputs));
        using var engine = Rig.Engines.Module(saved, _problem.Task, _problem, seed: 5, Rig.Workspace(), default);
        float[] x = _problem.Draw(engine.Dimension, 0.2f);
        var (gradient, firstScores) = InDoublePrecision(kind, x);

        Rig.AssertClose(gradient, engine.GradientAt(Batch.Whole(Rows), x), 1e-4);
        var scorer = Rig.Engines.Scorer(saved with { State = engine.Export(x) });
        engine.Dispose();
        float[] scores = new float[saved.Outputs];
        scorer.Score(_problem.Features[0], scores);
        Rig.AssertClose(firstScores, scores, 1e-4);
    }

    [Fact]
    public void The_check_of_convolutions_passes_those_that_are_right()
    {
        // Whatever this processor is, these settings leave only convolutions that are.
        using var kernels = new KernelSettings();
        Assert.True(ConvolutionCheck.Passes());
    }

    [Theory]
    [InlineData("outputs")]
    [InlineData("inputs' gradient")]
    [InlineData("weights' gradient")]
    [InlineData("NaN")]
    [InlineData("error")]
    public void The_check_of_convolutions_finds_a_fault_in_one_case(string fault)
    {
        // These are the same values, but the gradient of the last channel is lost.
        static Tensor LoseGradient(Tensor values) => cat([values.narrow(1, 0, values.size(1) - 1), values.narrow(1, -1, 1).detach()], 1);
        Tensor Faulty(ConvolutionCheck.Case @case, Tensor inputs, Tensor weights) => (@case.Dimensions == 3 ? fault : "none") switch
        {
            "outputs" => ConvolutionCheck.Convolve(@case, inputs, weights).Plus(0.1),
            "inputs' gradient" => ConvolutionCheck.Convolve(@case, LoseGradient(inputs), weights),
            "weights' gradient" => ConvolutionCheck.Convolve(@case, inputs, LoseGradient(weights)),
            "NaN" => ConvolutionCheck.Convolve(@case, inputs, weights).Plus(double.NaN),
            "error" => ConvolutionCheck.Convolve(@case, inputs, weights.narrow(1, 0, 1)),
            _ => ConvolutionCheck.Convolve(@case, inputs, weights),
        };

        using var kernels = new KernelSettings();
        Assert.False(ConvolutionCheck.Passes(Faulty));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Whenever_a_module_runs_NNPACK_is_off_and_oneDNN_is_on_only_if_it_is_right(bool isRight)
    {
        KernelSettings.OneDnnIsRight = isRight;
        var seen = new List<(bool OneDnn, bool Nnpack)>();
        Ending Watched(int width, int outputs) => new(width, outputs, scores =>
        {
            seen.Add((KernelSettings.Current.OneDnn, KernelSettings.Current.Nnpack));
            return scores;
        });
        void Check(Action run)
        {
            seen.Clear();
            run();
            Assert.Equal([(isRight, false)], seen.Distinct());
            Assert.Equal((true, true, true), KernelSettings.Current);
        }

        var saved = Scripted.Saved(_problem.Width, _problem.Architecture.Outputs, Watched);
        Check(() =>
        {
            using var engine = Rig.Engines.Module(saved, _problem.Task, _problem, seed: 5, Rig.Workspace(), default);
            engine.GradientAt(Batch.Whole(Rows), engine.Start);
            saved = saved with { State = engine.Export(engine.Start) };
        });
        Check(() => Rig.Engines.Scorer(saved).Score(_problem.Features[0], new float[saved.Outputs]));
        Check(() =>
        {
            using var module = Watched(3, 1);
            using var optimizer = new SnvrgModuleOptimizer(module, Rows, rows => module.call(ones(rows.size(0), 3)).mean());
            optimizer.Train();
        });
    }

    [Fact]
    public void A_recurrent_layer_keeps_the_memory_that_cuDNN_laid_out()
    {
        using var scope = NewDisposeScope();
        using var module = new Recurrent(outputs: 1);
        var own = module.Layer.parameters().First().detach();
        float[] before = [.. own.data<float>()];

        using (var optimizer = new SnvrgModuleOptimizer(module, Rows, rows => module.call(ones(rows.size(0), 128)).mean()))
            optimizer.Train();

        Assert.NotEqual(before, own.data<float>().ToArray());
        Assert.Equal(module.Layer.parameters().First().data<float>().ToArray(), own.data<float>().ToArray());
    }

    [SkippableFact]
    public void Two_threads_score_at_the_same_time_each_with_its_own_module()
    {
        Skip.If(Environment.ProcessorCount < 2, "There is one core.");
        using var bothInside = new Barrier(2);
        int made = 0;
        var saved = Scripted.Saved(_problem.Width, _problem.Architecture.Outputs, (width, outputs) =>
        {
            made++;
            return new Ending(width, outputs, scores =>
                bothInside.SignalAndWait(TimeSpan.FromMinutes(1)) ? scores : throw new TimeoutException());
        });
        using var engine = Rig.Engines.Module(saved, _problem.Task, _problem, seed: 5, Rig.Workspace(), default);
        var scorer = Rig.Engines.Scorer(saved with { State = engine.Export(engine.Start) });
        float[][] scores = [new float[saved.Outputs], new float[saved.Outputs]];

        for (int round = 0; round < 3; round++)
            Parallel.ForEach(scores, own => scorer.Score(_problem.Features[0], own));

        Assert.Equal(3, made);
        Assert.Equal(scores[0], scores[1]);
        Assert.Contains(scores[0], score => score != 0);
    }

    public void Dispose() => KernelSettings.OneDnnIsRight = null;

    private static nn.Module<Tensor, Tensor> Create(string kind, int outputs)
    {
        Sequential Stack(long[] shape, nn.Module<Tensor, Tensor> first, nn.Module<Tensor, Tensor> second, int values) =>
            nn.Sequential(nn.Unflatten(1, shape), first, nn.Tanh(), second, nn.Tanh(), nn.Flatten(), nn.Linear(values, outputs));
        return kind switch
        {
            "Conv1d" => Stack([2, 64], nn.Conv1d(2, 20, 3), nn.Conv1d(20, 20, 3), 20 * 60),
            "Conv2d" => Stack([2, 8, 8], nn.Conv2d(2, 17, 3), nn.Conv2d(17, 14, 3), 14 * 16),
            "Conv3d" => Stack([2, 4, 4, 4], nn.Conv3d(2, 17, 2), nn.Conv3d(17, 20, 2), 20 * 8),
            "ConvTranspose2d" => Stack([8, 4, 4], nn.ConvTranspose2d(8, 20, 2), nn.ConvTranspose2d(20, 17, 2), 17 * 36),
            "strided 1 x 1" => Stack([2, 8, 8], nn.Conv2d(2, 17, 1, stride: 2), nn.Conv2d(17, 14, 3), 14 * 4),
            _ => new Recurrent(outputs),
        };
    }

    private (float[] Gradient, float[] FirstScores) InDoublePrecision(string kind, float[] x)
    {
        using var scope = NewDisposeScope();
        using var module = Create(kind, _problem.Architecture.Outputs).to(ScalarType.Float64);
        int offset = 0;
        using (no_grad())
        {
            foreach (var parameter in module.parameters())
                parameter.copy_(tensor(x[offset..(offset += (int)parameter.NumberOfElements)], parameter.shape));
        }

        var rows = _problem.Features.Select((features, row) => _problem.Read(row, features)).ToArray();
        var scores = module.call(tensor(_problem.Features.SelectMany(row => row).ToArray(), [Rows, _problem.Width]).@double());
        var losses = nn.functional.cross_entropy(
            scores, tensor(Array.ConvertAll(rows, row => (long)row.Label)), reduction: nn.Reduction.None);
        losses.mul(tensor(Array.ConvertAll(rows, row => row.Weight))).mean().backward();
        return (
            [.. module.parameters().SelectMany(parameter => parameter.grad.@float().data<float>().ToArray())],
            [.. scores[0].@float().data<float>()]);
    }

    private sealed class Recurrent : nn.Module<Tensor, Tensor>
    {
        private readonly LSTM _layer = nn.LSTM(16, 5, batchFirst: true);
        private readonly Sequential _head;

        public Recurrent(int outputs)
            : base(nameof(Recurrent))
        {
            _head = nn.Sequential(nn.Linear(5, outputs));
            RegisterComponents();
        }

        public LSTM Layer => _layer;

        public override Tensor forward(Tensor input) => _head.call(_layer.call(input.view(-1, 8, 16)).Item1.select(1, -1));
    }
}
