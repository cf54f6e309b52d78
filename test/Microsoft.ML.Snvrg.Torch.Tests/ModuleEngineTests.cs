using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Tests.Networks;
using Microsoft.ML.Snvrg.Torch.Tests.Support;

namespace Microsoft.ML.Snvrg.Torch.Tests;

public class ModuleEngineTests
{
    private readonly RandomProblem _problem = new(4, rows: 24, Network.Input().Dense(7).Tanh(), LearningTask.Multiclass);
    private readonly Batch _batch = Rig.Draw(24, 10);

    [SkippableTheory]
    [InlineData("cpu")]
    [InlineData("lazy")]
    [InlineData("cuda")]
    public void A_module_has_the_gradients_of_the_same_built_in_layers(string device)
    {
        using var ours = Start(new PlainMlp().Create, device);
        using var twin = new CpuNetworkEngine(_problem.Architecture, _problem.Task, _problem, Rig.Workspace().Team, () => { });
        float[] x = _problem.DrawPoint(), reference = _problem.DrawPoint(), coarse = _problem.DrawPoint();
        Rig.AssertClose(twin.GradientAt(_batch, x), ours.GradientAt(_batch, x), 1e-5);
        Rig.AssertClose(twin.CorrectionAt(_batch, x, reference, coarse, 0.5f), ours.CorrectionAt(_batch, x, reference, coarse, 0.5f), 1e-5);
    }

    [Theory]
    [InlineData(6, 16, 3)]
    [InlineData(17, 14, 2)]
    [InlineData(5, 3, 3)]
    [InlineData(24, 8, 1)]
    public void Convolutions_of_any_width_have_the_right_gradients_and_scores(int first, int second, int kernel)
    {
        var problem = new RandomProblem(
            1, rows: 24, Network.Input(2, 7, 8).Convolution(first, 3).Tanh().Convolution(second, kernel).Tanh());
        int values = problem.Architecture.Layers[^1].FanIn;
        var saved = Scripted.Saved(problem.Width, problem.Architecture.Outputs, (_, outputs) => nn.Sequential(
            nn.Unflatten(1, [2, 7, 8]),
            nn.Conv2d(2, first, 3),
            nn.Tanh(),
            nn.Conv2d(first, second, kernel),
            nn.Tanh(),
            nn.Flatten(),
            nn.Linear(values, outputs)));
        using var ours = Rig.Engines.Module(saved, problem.Task, problem, seed: 5, Rig.Workspace(), default);
        using var twin = new CpuNetworkEngine(problem.Architecture, problem.Task, problem, Rig.Workspace().Team, () => { });
        float[] x = problem.DrawPoint(), reference = problem.DrawPoint(), coarse = new float[x.Length], scores = new float[saved.Outputs];
        Rig.AssertClose(
            twin.CorrectionAt(Batch.Whole(24), x, reference, coarse, 0.5f),
            ours.CorrectionAt(Batch.Whole(24), x, reference, coarse, 0.5f),
            1e-4);

        var scorer = Rig.Engines.Scorer(saved with { State = ours.Export(x) });
        double loss = problem.Features.Select((features, row) =>
        {
            var (label, weight) = problem.Read(row, features);
            scorer.Score(features, scores);
            return weight * (Math.Log(scores.Sum(score => Math.Exp(score))) - scores[(int)label]);
        }).Average();
        Assert.Equal(twin.Validate(twin.Vector(x), problem, () => { }).Loss, loss, 1e-4);
    }

    // The lazy device draws only when a result is read, by which time the seed has gone.
    [SkippableTheory]
    [InlineData("cpu")]
    [InlineData("cuda")]
    public void Both_points_of_a_correction_see_the_same_dropout_mask(string device)
    {
        using var engine = Start(new NormalizedMlp().Create, device);
        float[] x = engine.Start, coarse = _problem.Draw(x.Length, 1);
        Rig.AssertClose(coarse, engine.CorrectionAt(_batch, x, x, coarse, 1), 1e-6);
        Assert.NotEqual(engine.GradientAt(Rig.Draw(24, 24, seed: 1), x), engine.GradientAt(Rig.Draw(24, 24, seed: 2), x));
    }

    [SkippableTheory]
    [InlineData("cpu")]
    [InlineData("lazy")]
    [InlineData("cuda")]
    public void Only_the_current_point_moves_batch_norm_statistics(string device)
    {
        using var engine = Start(new NormalizedMlp().Create, device);
        float[] x = engine.Start, reference = _problem.Draw(x.Length, 3), untouched = engine.Buffers;
        engine.GradientAt(_batch, x);
        float[] afterOneBatch = engine.Buffers;
        Assert.NotEqual(untouched, afterOneBatch);

        engine.Buffers = untouched;
        engine.Validate(engine.Vector(reference), _problem, () => { });
        Assert.Equal(untouched, engine.Buffers);
        engine.CorrectionAt(_batch, x, reference, reference, 1);
        Assert.Equal(afterOneBatch, engine.Buffers);
    }

    [Fact]
    public void A_part_in_evaluation_mode_stays_so()
    {
        using var engine = Start((width, outputs) =>
        {
            var normalization = nn.BatchNorm1d(width);
            var module = nn.Sequential(normalization, nn.Linear(width, outputs));
            normalization.eval();
            return module;
        });
        float[] untouched = engine.Buffers;
        engine.Validate(engine.Vector(engine.Start), _problem, () => { });
        engine.GradientAt(_batch, engine.Start);
        Assert.Equal(untouched, engine.Buffers);
    }

    [Fact]
    public void Constant_buffers_survive_being_saved_and_restored_as_floats()
    {
        Tensor mask = null, codes = null;
        using var engine = Start((width, outputs) =>
        {
            var module = new Ending(width, outputs, scores => scores);
            module.register_buffer("mask", mask = tensor([0, float.NegativeInfinity]));
            module.register_buffer("codes", codes = tensor(new[] { (1L << 40) + 1 }));
            return module;
        });
        float[] buffers = engine.Buffers;
        Assert.All(buffers, value => Assert.True(float.IsFinite(value)));
        engine.Buffers = buffers;
        Assert.Equal([0, float.NegativeInfinity], mask.data<float>());
        Assert.Equal((1L << 40) + 1, codes.item<long>());
    }

    [Fact]
    public void Unused_and_tied_parameters_have_the_gradients_of_finite_differences()
    {
        using var engine = Start((width, outputs) => new Awkward(width, outputs));
        Assert.Equal((3 * 3) + (4 * 4) + (5 * _problem.Architecture.Outputs), engine.Dimension);
        float[] gradient = engine.GradientAt(Batch.Whole(24), engine.Start);
        double LossAt(int j, float shift) =>
            engine.Validate(
                engine.Vector([.. engine.Start.Select((value, i) => i == j ? value + shift : value)]), _problem, () => { }).Loss;
        Rig.AssertClose([.. gradient.Select((_, j) => (float)((LossAt(j, 0.01f) - LossAt(j, -0.01f)) / 0.02))], gradient, 2e-3);
        Assert.Equal(new float[9], gradient[..9]);
    }

    [Fact]
    public void Frozen_parameters_stay_frozen_under_weight_decay_and_are_saved()
    {
        Awkward module = null;
        var saved = Scripted.Saved(_problem.Width, _problem.Architecture.Outputs, (width, outputs) => module = new Awkward(width, outputs));
        using var engine = Rig.Engines.Module(saved, _problem.Task, _problem, seed: 5, Rig.Workspace(), default);
        float[] frozen = [.. module.Frozen.weight.data<float>()], tied = [.. module.First.weight.data<float>()];
        var x = engine.Vector(engine.Start);
        engine.Step(
            x,
            engine.Vector(engine.GradientAt(_batch, engine.Start)),
            engine.NewVector(),
            engine.NewVector(),
            StepRule.AdamW.Next(0.1, 1, 0));

        Rig.Engines.Scorer(saved with { State = engine.Export(engine.Values(x)) });
        Assert.Equal(frozen, module.Frozen.weight.data<float>());
        Assert.NotEqual(tied, module.First.weight.data<float>());
        Assert.Equal(module.First.weight.data<float>().ToArray(), module.Second.weight.data<float>());
    }

    [Theory]
    [InlineData("narrow", "returned Float32 [10, 1], but must return Float32 [10, ")]
    [InlineData("mean", "returned Float32 [], but must return")]
    [InlineData("double", "returned Float64")]
    [InlineData("disposed", "disposed tensor")]
    [InlineData("detached", "depends on none of the module's trainable parameters")]
    [InlineData("in place", "modified by an inplace operation")]
    public void A_faulty_module_gets_a_clear_error_and_leaves_no_tensor(string fault, string expected)
    {
        Tensor Spoil(Tensor scores)
        {
            if (fault == "disposed")
                scores.Dispose();
            return fault switch
            {
                "narrow" => scores.narrow(1, 0, 1),
                "mean" => scores.mean(),
                "double" => scores.@double(),
                "detached" => scores.detach(),
                "in place" => scores.tanh().neg_(),
                _ => scores,
            };
        }

        long before = Rig.Miscount(() => new Ending(1, 1, Spoil)) + Rig.LiveTensors();
        using (var engine = Start((width, outputs) => new Ending(width, outputs, Spoil)))
            Assert.Contains(expected, Assert.ThrowsAny<Exception>(() => engine.GradientAt(_batch, engine.Start)).Message);
        Assert.Equal(before, Tensor.TotalCount);
    }

    [Theory]
    [InlineData("empty", "no parameter to train")]
    [InlineData("double", "must be Float32")]
    [InlineData("null", "returned no module")]
    [InlineData("throws", "the factory's own error")]
    public void A_faulty_factory_gets_a_clear_error_and_leaves_no_tensor(string fault, string expected)
    {
        long before = (fault == "double" ? Rig.Miscount(() => nn.Linear(1, 1)) : 0) + Rig.LiveTensors();
        var error = Assert.ThrowsAny<Exception>(() => Start((width, outputs) => fault switch
        {
            "empty" => nn.ReLU(),
            "double" => nn.Linear(width, outputs, dtype: ScalarType.Float64),
            "null" => null,
            _ => throw new FormatException($"the factory's own error, after making {ones(3).NumberOfElements} values"),
        }));
        Assert.Contains(expected, error.Message);
        Assert.Equal(before, Tensor.TotalCount);
    }

    [Fact]
    public void Parameters_that_are_not_registered_are_found_or_refused()
    {
        using var engine = Start((width, outputs) => nn.Sequential(new Unregistered(nn.Linear(width, 3), []), nn.Linear(3, outputs)));
        Assert.Equal((3 * (_problem.Width + 1)) + (4 * _problem.Architecture.Outputs), engine.Dimension);
        var error = Assert.Throws<ArgumentException>(() =>
            Start((width, outputs) => new Unregistered(nn.Linear(width, 3), [nn.Linear(3, outputs)])));
        Assert.Contains("'_rest' of Unregistered holds parameters that are not registered", error.Message);
    }

    private IModuleEngine Start(Func<int, int, nn.Module<Tensor, Tensor>> create, string device = "cpu") =>
        Rig.Engines.Module(
            Scripted.Saved(_problem.Width, _problem.Architecture.Outputs, create),
            _problem.Task,
            _problem,
            seed: 5,
            Rig.Workspace(),
            Rig.Device(device));
}
