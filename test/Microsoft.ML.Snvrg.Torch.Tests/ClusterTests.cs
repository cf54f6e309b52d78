using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks;
using Microsoft.ML.Snvrg.Networks.Training;
using Microsoft.ML.Snvrg.Optimization;
using Microsoft.ML.Snvrg.Runs;
using Microsoft.ML.Snvrg.Tests.Clusters;
using Microsoft.ML.Snvrg.Tests.Networks;
using Microsoft.ML.Snvrg.Torch.Tests.Support;

namespace Microsoft.ML.Snvrg.Torch.Tests;

/// <summary>Ranks whose libtorch computes differently, as on other devices or processors.</summary>
public class ClusterTests
{
    private readonly RandomProblem _problem = new(4, rows: 24, Network.Input().Dense(7).Tanh(), Data.LearningTask.Multiclass);

    [Theory]
    [InlineData(0, true)]
    [InlineData(1, true)]
    [InlineData(2, true)]
    [InlineData(2, false)]
    public void Ranks_that_round_their_steps_differently_end_each_epoch_with_the_same_bits(int levels, bool stepAlone)
    {
        float[] start = _problem.DrawPoint();
        var ranks = ThreadCluster.RunAll(3, cluster =>
        {
            var workspace = Rig.Workspace() with { Cluster = cluster };
            using var engine = Rig.Engines.Network(_problem.Architecture, _problem.Task, _problem, workspace, default);
            var oracle = new ClusterOracle<DeviceVector>(engine, new Sgd(engine, 0.1 * (1 + (1e-6 * cluster.Rank))), workspace, 1.0 / 3);
            var x = engine.Vector(start);
            new Epoch<DeviceVector>(oracle).Run(
                x, oracle.Localize(Schedule.Geometric(16, 2, levels), 1.0 / 3, stepAlone), oracle, (ulong)cluster.Rank);
            return engine.Values(x);
        });

        Assert.NotEqual(start, ranks[0]);
        Assert.All(ranks, rank => Assert.Equal(ranks[0], rank));
    }

    [Fact]
    public void Ranks_whose_factories_draw_other_values_start_from_one_module_frozen_parts_included()
    {
        var saved = Scripted.Saved(_problem.Width, _problem.Architecture.Outputs, (width, outputs) => new Awkward(width, outputs));
        byte[][] states = ThreadCluster.RunAll(3, cluster =>
        {
            using var engine = Rig.Engines.Module(
                saved, _problem.Task, _problem, seed: (ulong)cluster.Rank, Rig.Workspace() with { Cluster = cluster }, default);
            return engine.Export(engine.Start);
        });

        Assert.All(states, state => Assert.Equal(states[0], state));
    }

    private sealed class Sgd(INetworkEngine<DeviceVector> engine, double stepSize) : IStepRule<DeviceVector>
    {
        private readonly DeviceVector _first = engine.NewVector();
        private readonly DeviceVector _second = engine.NewVector();

        public void Step(DeviceVector x, DeviceVector estimate) =>
            engine.Step(x, estimate, _first, _second, StepRule.Sgd.Next(stepSize, 0, 0));
    }
}
