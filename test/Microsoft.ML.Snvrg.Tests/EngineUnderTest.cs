namespace Microsoft.ML.Snvrg.Tests.EveryTrainer;

internal static class EngineUnderTest
{
    public const Engine Value = Engine.Cpu;
}
