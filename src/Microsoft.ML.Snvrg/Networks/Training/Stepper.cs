using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Networks.Training;

/// <summary>The iterate and its moments on an engine, and the rule that moves them.</summary>
/// <param name="engine">Holds the vectors.</param>
/// <param name="recipe">Gives the rule and the weight decay.</param>
/// <param name="beforeStep">May throw, to leave an epoch between two steps.</param>
internal sealed class Stepper<TVector>(INetworkEngine<TVector> engine, Recipe recipe, Action beforeStep) : IStepRule<TVector>
{
    private long _steps;

    public TVector X { get; } = engine.NewVector();

    public TVector FirstMoment { get; } = engine.NewVector();

    public TVector SecondMoment { get; } = engine.NewVector();

    public double StepSize { get; set; }

    public void Step(TVector x, TVector estimate)
    {
        beforeStep();
        var step = recipe.Rule.Next(StepSize, recipe.WeightDecay, _steps++, recipe.SecondDecay, recipe.Epsilon);
        engine.Step(x, estimate, FirstMoment, SecondMoment, step with { FreeBiases = recipe.FreeBiases });
    }

    public void CopyTo(Snapshot snapshot)
    {
        engine.Read(X, snapshot.Parameters);
        engine.Read(FirstMoment, snapshot.FirstMoment);
        engine.Read(SecondMoment, snapshot.SecondMoment);
        snapshot.Buffers = [.. engine.Buffers];
        snapshot.Steps = _steps;
    }

    public void Restore(Snapshot snapshot)
    {
        engine.Write(snapshot.Parameters, X);
        engine.Write(snapshot.FirstMoment, FirstMoment);
        engine.Write(snapshot.SecondMoment, SecondMoment);
        engine.Buffers = [.. snapshot.Buffers];
        _steps = snapshot.Steps;
    }
}
