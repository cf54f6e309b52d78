using System.Collections;
using System.Reflection;
using System.Text.Json;
using System.Text.Json.Nodes;
using Microsoft.ML.SearchSpace;
using Microsoft.ML.Snvrg.Tests.EveryTrainer;
using Samples.Sweep;

namespace Microsoft.ML.Snvrg.Tests.Project;

/// <summary>
/// What becomes of the options in an AutoML sweep. That package is not referenced, so its two rules are written out here.
/// </summary>
public class SweepTests
{
    [Theory]
    [EachTrainer]
    public void A_default_fit_comes_through_the_copy_unchanged(string name)
    {
        var options = new Subject(name).Options();
        AssertIsDefaultFit(new Subject(name), (SnvrgOptions)Copy(options).Deserialize(options.GetType()));
    }

    [Theory]
    [EachTrainer]
    public void With_the_samples_helper_the_first_trial_is_the_default_fit(string name) =>
        AssertIsDefaultFit(new Subject(name), FirstTrial(new Subject(name).Options()).WithDefaultsAtStart());

    [Fact]
    public void The_helper_allows_for_rounding_and_keeps_a_strength_that_was_drawn()
    {
        var options = new SnvrgBinaryTrainer.Options { L2Regularization = 1.00001e-4f, PenaltyStrength = 1.01e-4f }.WithDefaultsAtStart();
        Assert.Equal((null, 1.01e-4f), (options.L2Regularization, options.PenaltyStrength));
    }

    [Theory]
    [InlineData(typeof(SnvrgBinaryTrainer.Options))]
    [InlineData(typeof(SnvrgMulticlassTrainer.Options))]
    [InlineData(typeof(SnvrgRegressionTrainer.Options))]
    public void Each_default_is_the_first_of_its_choices(Type type) => Assert.All(["Loss", "Penalty"], name => Assert.Equal(
        type.GetProperty(name).GetValue(Activator.CreateInstance(type)),
        type.GetProperty(name).GetCustomAttribute<ChoiceAttribute>().Candidates[0]));

    [Theory]
    [InlineData(null, null, null)]
    [InlineData(1e-5f, null, 1e-5f)]
    [InlineData(1e-3f, null, 1e-3f)]
    [InlineData(null, 1e-3f, 1e-3f)]
    public void A_tolerance_counts_as_assigned_only_if_the_user_or_the_sweep_chose_it(float? given, float? swept, float? expected)
    {
        var options = new SnvrgBinaryTrainer.Options();
        if (given is { } tolerance)
            options.Tolerance = tolerance;
        var copy = Copy(options);
        copy[nameof(options.Tolerance)] = swept ?? options.Tolerance;

        Assert.Equal(expected, copy.Deserialize<SnvrgBinaryTrainer.Options>().GivenTolerance);

        // A checkpoint knows its settings by their JSON.
        Assert.DoesNotContain(nameof(options.ToleranceSpecified), JsonSerializer.Serialize(options));
    }

    /// <summary>The rule of <c>new SearchSpace&lt;T&gt;(options)</c>: every public read-write property, [JsonIgnore] or not.</summary>
    private static JsonNode Copy(object value) => value is string or Enum or IEnumerable || value.GetType().IsPrimitive
        ? JsonSerializer.SerializeToNode(value)
        : new JsonObject(
            from property in value.GetType().GetProperties(BindingFlags.Public | BindingFlags.Instance)
            where property.CanRead && property.CanWrite && property.GetValue(value) is not null
            select KeyValuePair.Create(property.Name, Copy(property.GetValue(value))));

    /// <summary>The first trial takes the first of each choice and the start of each range.</summary>
    private static SnvrgOptions FirstTrial(SnvrgOptions options)
    {
        var copy = Copy(options);
        foreach (var property in options.GetType().GetProperties())
        {
            if (property.GetCustomAttributes(inherit: false).Select(Start).SingleOrDefault(start => start is not null) is { } value)
                copy[property.Name] = Copy(value);
        }

        return (SnvrgOptions)copy.Deserialize(options.GetType());

        static object Start(object attribute) => attribute switch
        {
            ChoiceAttribute choice => choice.Candidates[0],
            RangeAttribute range => range.Init ?? range.Min,
            BooleanChoiceAttribute flag => flag.DefaultValue,
            _ => null,
        };
    }

    private static void AssertIsDefaultFit(Subject subject, SnvrgOptions options)
    {
        // A linear fit of very few values is solved precisely whatever its tolerance.
        var data = subject.IsLinear ? subject.Draw(count: 3000, width: 40) : subject.Draw();
        var (expected, actual) = (subject.Fit(data), Run.Watch(options, ml => Subject.Trainer(ml, options).Fit(data.View()), seed: 0));
        Assert.Equal(expected.Report.Passes, actual.Report.Passes);
        Assert.Equal(data.Scores(expected.Model), data.Scores(actual.Model));
    }
}
