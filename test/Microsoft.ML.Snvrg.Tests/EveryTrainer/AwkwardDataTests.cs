using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Tests.EveryTrainer;

/// <summary>Every view here also can neither shuffle nor tell its length.</summary>
public class AwkwardDataTests
{
    private static readonly Dictionary<string, Func<Subject, Examples>> Cases = new()
    {
        ["two rows"] = subject => new Examples(subject.Task, [[-1, 3], [1, 3]], [0, 1]),
        ["one feature"] = subject => subject.Draw(width: 1),
        ["constant, duplicated and all-zero columns"] = subject => subject.Draw().Map(x => [7, x[0], x[0], 0, x[1], x[1]]),
        ["perfectly separable"] = subject => subject.Draw(noise: 0),
        ["sorted by label"] = subject =>
            subject.Draw() is var data ? data.Pick(Enumerable.Range(0, data.Count).OrderBy(i => data.Labels[i])) : null,
        ["a key value that never occurs"] = subject => subject.Draw() with { Classes = 5 },
        ["1e9 beside 1e-6"] = subject => subject.Draw().Map(x => [1e9f + (1e5f * x[0]), 1e-6f * x[1]]),
        ["rows with no feature"] = subject => subject.Draw() is var data
            ? data with
            {
                Sparse = true,
                Features = [.. data.Features.Select((x, i) => i % 3 == 0 ? new float[20] : [.. x, .. new float[16]])],
                Labels = [.. data.Labels.Select((label, i) => i % 3 == 0 ? Examples.LabelOf(subject.Task, 0) : label)],
            }
            : null,
    };

    public static IEnumerable<object[]> Everything =>
        Subject.Names.SelectMany(name => Cases.Keys.Select(shape => new object[] { name, shape }));

    [Theory, EachTrainer]
    public void The_defaults_predict_new_rows(string name)
    {
        var subject = new Subject(name);

        // The three networks choose by the same code on both engines, so on the slower one only one of them goes the whole way.
        var run = Subject.OnTorch && name == "network multiclass"
            ? subject.Fit(subject.Draw(), options => options.MaximumNumberOfPasses = null)
            : subject.Plain();

        // The noise alone costs 3% with two classes, 5% with three, and 0.8% of the variance.
        double bound = subject.Task switch { LearningTask.Binary => 0.08, LearningTask.Multiclass => 0.14, _ => 0.04 };
        Assert.InRange(subject.Draw(count: 2000, seed: 1).Error(run.Model), 0, bound);
        Assert.Empty(run.Warnings);
    }

    [Theory, MemberData(nameof(Everything))]
    public void It_trains_properly(string name, string shape)
    {
        var subject = new Subject(name);
        var data = Cases[shape](subject);

        var run = subject.Fit(data, options => options.MaximumNumberOfPasses = data.Count == 2 ? null : options.MaximumNumberOfPasses);

        Assert.InRange(data.Error(run.Model), 0, subject.Task == LearningTask.Regression ? 0.04 : 0.1);
        if (subject.IsLinear)
            Assert.Equal(StopReason.Converged, run.Report.StopReason);
    }

    [Theory, EachTrainer]
    public void Rows_beyond_the_memory_budget_spill_and_train_as_well(string name)
    {
        var subject = new Subject(name);
        var data = subject.Draw(count: 3000, noise: 1);
        void Brief(SnvrgOptions options) => options.MaximumNumberOfPasses = subject.IsLinear ? null : 2;

        var (inMemory, spilled) = (subject.Fit(data, Brief), subject.Fit(data, options => Brief(Spilling(options))));

        Assert.Equal((false, true), (inMemory.Report.SpilledToDisk, spilled.Report.SpilledToDisk));

        // So small a budget also shrinks the sample that a residual scale is estimated from.
        Assert.Equal(inMemory.Report.Objective, spilled.Report.Objective, 0.03 * inMemory.Report.Objective);
        Assert.Equal(data.Error(inMemory.Model), data.Error(spilled.Model), 0.01);
    }

    [Theory, EachTrainer]
    public void The_spill_file_is_gone_after_success_and_after_failure(string name)
    {
        var subject = new Subject(name);
        using var scratch = new ScratchFile();
        var ml = new MLContext(0) { TempFilePath = Directory.CreateDirectory(scratch.Path).FullName };
        var data = subject.Draw().View();
        IEnumerable<string> Left() => Directory.EnumerateFiles(scratch.Path).Concat(
            OperatingSystem.IsLinux()
                ? Directory.GetFiles("/proc/self/fd").Select(Target).Where(target => target.Contains(scratch.Path))
                : []);
        int whileRunning = 0;

        subject.Trainer(ml, options =>
        {
            Spilling(options).MaximumNumberOfPasses = subject.IsLinear ? null : 2;
            options.Progress = new Watcher(_ => whileRunning = Left().Count());
        }).Fit(data);
        Assert.Throws<OperationCanceledException>(() =>
            subject.Trainer(ml, options => Spilling(options).Progress = Watcher.FailAt(0)).Fit(data));

        Assert.Equal(OperatingSystem.IsMacOS() ? 0 : 1, whileRunning);
        Assert.Empty(Left());
    }

    private static string Target(string descriptor)
    {
        try
        {
            return new FileInfo(descriptor).LinkTarget ?? "";
        }
        catch (IOException)
        {
            // Another test closed it meanwhile.
            return "";
        }
    }

    private static SnvrgOptions Spilling(SnvrgOptions options)
    {
        options.MemoryBudgetInBytes = 1;
        return options;
    }
}
