using System.Globalization;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Tests.EveryTrainer;

public class BadInputTests
{
    [Theory, EachTrainer]
    public void A_wrong_column_fails_at_the_schema_with_what_was_found_and_the_fix(string name)
    {
        var subject = new Subject(name);
        var ml = new MLContext();
        var shape = Interop.TrainerSchema.ShapeOf(ml.Data.LoadFromEnumerable(Array.Empty<Columns>()).Schema);
        void Refused(Action<SnvrgOptions> change, params string[] words)
        {
            var trainer = subject.Trainer(ml, options =>
            {
                options.LabelColumnName = subject.Task.ToString();
                change(options);
            });
            string message = Assert.Throws<ArgumentOutOfRangeException>(() => trainer.GetOutputSchema(shape)).Message;
            Assert.All(words, word => Assert.Contains(word, message));
        }

        Refused(options => options.LabelColumnName = "Lable", "'Lable' is missing", "'Text'", "LabelColumnName");
        Refused(options => options.FeatureColumnName = "X", "'X' is missing", "Concatenate");
        Refused(options => options.ExampleWeightColumnName = "Text", "'Text' is String", "ConvertType");
        Refused(options => options.FeatureColumnName = "Doubles", "'Doubles' is a vector of Double", "DataKind.Single");
        Refused(options => options.FeatureColumnName = "Ragged", "'Ragged' is a variable-length vector", "VectorType");
        Refused(options => options.FeatureColumnName = "Text", "FeaturizeText");
        if (subject.Task == LearningTask.Binary)
            Refused(options => options.LabelColumnName = "Regression", "'Regression' is Single", "DataKind.Boolean");
        else
            Refused(options => options.LabelColumnName = "Text", "'Text' is String", subject.Task == LearningTask.Multiclass
                ? "MapValueToKey"
                : "DataKind.Single");
    }

    [Theory, EachTrainer]
    public void Unusable_rows_are_skipped_and_counted_in_one_warning(string name)
    {
        var subject = new Subject(name);
        var clean = subject.Draw();
        bool labelCanBeMissing = subject.Task != LearningTask.Binary;

        // To the default network, NaN is an input.
        float unusable = subject.IsLinear ? float.NaN : float.PositiveInfinity;
        var dirty = clean with
        {
            Features =
                [[0, unusable, 0, 0], .. clean.Features, [1, 1, 1, float.NegativeInfinity], [1, 1, labelCanBeMissing ? 1 : unusable, 1]],
            Labels = [0, .. clean.Labels, 1, labelCanBeMissing ? float.NaN : 1],
        };

        var run = subject.Fit(dirty);

        Assert.Equal((clean.Count, 3), (run.Report.RowsUsed, run.Report.RowsSkipped));
        Assert.Contains("Skipped 3 of 153", Assert.Single(run.Warnings));
        Assert.Equal(clean.Scores(subject.Plain().Model), clean.Scores(run.Model));
    }

    [Theory, EachTrainer]
    public void Data_with_nothing_to_learn_from_is_an_error_that_says_why(string name)
    {
        var subject = new Subject(name);
        var data = subject.Draw(count: 5);
        string Refusal(Examples bad) => Assert.Throws<InvalidOperationException>(() => subject.Fit(bad)).Message;

        Assert.Contains("no usable row", Refusal(data.Map(row => [float.PositiveInfinity, .. row])));
        Assert.Contains("All 5 weights in column 'Weight'", Refusal(data with { Weights = new float[5] }));
        Assert.Contains("Row 2 of the training set", Refusal(data with { Weights = [1, 1, -1, 1, 1] }));
        Assert.Contains("NaN", Refusal(data with { Weights = [1, 1, 1, float.NaN, 1] }));
        Assert.Contains("no rows", Refusal(data with { Labels = [] }));
    }

    [Theory, EachTrainer]
    public void One_label_gives_a_constant_model(string name)
    {
        var subject = new Subject(name);
        var data = subject.Draw() with { Labels = [.. Enumerable.Repeat(1f, 150)] };

        var run = subject.Fit(data);

        if (subject.Task == LearningTask.Regression)
        {
            Assert.All(data.Scores(run.Model), score => Assert.Equal(1, score, 0.1));
            return;
        }

        Assert.Equal(StopReason.SingleClass, run.Report.StopReason);
        Assert.Contains("Only one class", Assert.Single(run.Warnings));
        Assert.Equal(0, (subject.Draw(seed: 1) with { Labels = data.Labels }).Error(run.Model));
    }

    [Theory, EachTrainer]
    public void An_option_out_of_range_is_refused_by_name_when_the_trainer_is_made(string name)
    {
        var subject = new Subject(name);
        var bad = new Dictionary<string, object>
        {
            ["MaximumNumberOfPasses"] = 0,
            ["StepSize"] = float.NaN,
            ["NumberOfThreads"] = 0,
            ["Engine"] = (Engine)9,
            ["MemoryBudgetInBytes"] = 0L,
            ["TimeLimitInSeconds"] = -1.0,
            ["CheckpointPath"] = " ",
            ["EarlyStoppingPatience"] = 0,
            ["LabelColumnName"] = null,
            ["PenaltyStrength"] = -1f,
            ["PenaltyShape"] = 0f,
            ["L2Regularization"] = float.PositiveInfinity,
            ["Tolerance"] = float.NaN,
            ["ResidualScale"] = 0f,
            ["Damping"] = 1.5f,
        };
        foreach (var property in subject.Options().GetType().GetProperties().Where(property => bad.ContainsKey(property.Name)))
        {
            var error = Assert.Throws<ArgumentOutOfRangeException>(() =>
                subject.Trainer(change: options => property.SetValue(options, bad[property.Name])));
            Assert.Matches($"option {property.Name} is .*, but must be ", error.Message);
        }
    }

    [Theory, EachTrainer]
    public void Neither_later_changes_to_the_options_nor_the_culture_change_a_run(string name)
    {
        var subject = new Subject(name);
        var (data, options) = (subject.Draw(), subject.Options());
        var trainer = Subject.Trainer(new MLContext(0), options);
        (options.MaximumNumberOfPasses, options.FeatureColumnName) = (1, "Nothing");
        using var checkpoint = new ScratchFile();
        void Checkpointed(SnvrgOptions settings) => (settings.CheckpointPath, settings.StepSize) = (checkpoint.Path, 0.05f);
        float[] expected = data.Scores(subject.Fit(data, Checkpointed).Model);

        Assert.Equal(data.Scores(subject.Plain().Model), data.Scores(trainer.Fit(data.View())));

        var (usual, odd) = (CultureInfo.CurrentCulture, (CultureInfo)CultureInfo.InvariantCulture.Clone());
        (odd.NumberFormat.NumberDecimalSeparator, odd.NumberFormat.NegativeSign) = (",", "~");
        CultureInfo.CurrentCulture = odd;
        try
        {
            Assert.Equal(expected, data.Scores(subject.Fit(data, Checkpointed).Model));
            Assert.Contains(
                "-0.5",
                Assert.Throws<ArgumentOutOfRangeException>(() => subject.Trainer(change: settings => settings.StepSize = -0.5f)).Message);
        }
        finally
        {
            CultureInfo.CurrentCulture = usual;
        }
    }

    [Theory, EachTrainer]
    public void A_fixed_step_that_diverges_is_named_in_the_error(string name)
    {
        var subject = new Subject(name);
        Assert.Contains(
            "StepSize",
            Assert.Throws<InvalidOperationException>(() => subject.Fit(subject.Draw(), options => options.StepSize = 1e30f)).Message);
    }

    [Theory, EachTrainer]
    public void Sizes_beyond_the_limits_are_refused_before_a_row_is_read(string name)
    {
        var subject = new Subject(name);
        var schema = SchemaDefinition.Create(typeof(Columns));
        schema["Features"].ColumnType = new VectorDataViewType(NumberDataViewType.Single, int.MaxValue - 1);
        var unreadable = new MLContext().Data.LoadFromEnumerable(
            Enumerable.Range(0, 1).Select<int, Columns>(_ => throw new IOException()), schema);
        var trainer = subject.Trainer(change: options => options.LabelColumnName = subject.Task.ToString());

        Assert.Contains("the limit is", Assert.Throws<ArgumentOutOfRangeException>(() => trainer.Fit(unreadable)).Message);
    }

    private sealed class Columns
    {
        public bool Binary { get; set; }

        [KeyType(3)]
        public uint Multiclass { get; set; }

        public float Regression { get; set; }

        public string Text { get; set; }

        [VectorType(2)]
        public float[] Features { get; set; }

        [VectorType(2)]
        public double[] Doubles { get; set; }

        public float[] Ragged { get; set; }
    }
}
