using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Tests.EveryTrainer;

/// <summary>These take over standard error, so nothing else may run meanwhile.</summary>
[CollectionDefinition(nameof(WarningTests), DisableParallelization = true), Collection(nameof(WarningTests))]
public class WarningTests
{
    [Theory]
    [InlineData(false, true)]
    [InlineData(true, true)]
    [InlineData(false, false)]
    public void A_warning_is_in_the_report_and_once_on_standard_error_unless_that_is_turned_off(bool network, bool print)
    {
        var data = Examples.Draw(LearningTask.Binary, 400);
        data = data with { Features = [.. data.Features.Select((x, i) => data.Labels[i] > 0 ? [float.NaN, .. x[1..]] : x)] };
        TrainingReport report = null;
        SnvrgOptions options = network
            ? new SnvrgNetworkBinaryTrainer.Options { Network = Network.Mlp() }
            : new SnvrgBinaryTrainer.Options();
        options.OnCompleted = done => report = done;
        options.PrintWarnings &= print;

        var before = Console.Error;
        using var printed = new StringWriter();
        Console.SetError(printed);
        try
        {
            Subject.Trainer(new MLContext(0), options).Fit(data.View());
        }
        finally
        {
            Console.SetError(before);
        }

        Assert.Collection(report.Warnings, first => Assert.Contains("Skipped", first), second => Assert.Contains("Only one class", second));
        Assert.Equal(
            print ? string.Concat(report.Warnings.Select(warning => $"SNVRG warning: {warning}{Environment.NewLine}")) : "",
            printed.ToString());
    }
}
