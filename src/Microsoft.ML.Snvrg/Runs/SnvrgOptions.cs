using System.Text.Json.Serialization;
using Microsoft.ML.Snvrg.Losses;

namespace Microsoft.ML.Snvrg;

/// <summary>The settings that every SNVRG trainer has. A trainer copies its options when it is made.</summary>
public abstract class SnvrgOptions
{
    private protected SnvrgOptions()
    {
    }

    /// <summary>The label column.</summary>
    public string LabelColumnName { get; set; } = "Label";

    /// <summary>The feature column: a vector of <see cref="float"/> of known size.</summary>
    public string FeatureColumnName { get; set; } = "Features";

    /// <summary>The column of row weights, if any: a <see cref="float"/> of at least 0. A weight of 2 counts as two rows.</summary>
    public string? ExampleWeightColumnName { get; set; }

    /// <summary>
    /// A column whose value says which rows belong together, such as one patient's: text, a number, a key or a date. When the trainer
    /// leaves rows out to make its choices, it leaves out whole groups, so the model suits new groups. Null is no groups.
    /// </summary>
    public string? GroupColumnName { get; set; }

    /// <summary>
    /// A bound on all the work, the search for settings included. A pass is as much as going through every row once. At least 1; null
    /// chooses it.
    /// </summary>
    public int? MaximumNumberOfPasses { get; set; }

    /// <summary>
    /// How many rows each step looks at, and how many steps make an epoch. Null chooses it from the data, and is best unless you are
    /// studying the method.
    /// </summary>
    public Schedule? Schedule { get; set; }

    /// <summary>
    /// The learning rate (η). Null chooses it, and lowers it if the model gets worse. One that you give is never lowered for that.
    /// </summary>
    public float? StepSize { get; set; }

    /// <summary>What does the arithmetic: managed code, or TorchSharp, which can use a GPU.</summary>
    public Engine Engine { get; set; }

    /// <summary>The threads of the Cpu engine, from 1 to 1024; null is one for each processor. The model does not depend on it.</summary>
    public int? NumberOfThreads { get; set; }

    /// <summary>
    /// The memory that the trainer may spend on rows, beyond which they go to a temporary file in
    /// <see cref="MLContext.TempFilePath"/>. At least 1; null is half of what the process may use.
    /// </summary>
    public long? MemoryBudgetInBytes { get; set; }

    /// <summary>When to stop and return the best model so far, counted from the call to <c>Fit</c>. Positive; null is no limit.</summary>
    public double? TimeLimitInSeconds { get; set; }

    /// <summary>
    /// A file that the run saves its state to, and resumes from if it is there. A file from other data or settings is
    /// refused. It stays when the run ends: delete it once the model is saved.
    /// </summary>
    public string? CheckpointPath { get; set; }

    /// <summary>The least time between two checkpoints. At least 0.</summary>
    public double CheckpointIntervalInSeconds { get; set; } = 30;

    /// <summary>
    /// Training stops once this many reports in a row bring no better loss on <see cref="ValidationSet"/>. At least 1; null chooses it.
    /// </summary>
    public int? EarlyStoppingPatience { get; set; }

    /// <summary>
    /// Whether warnings also go to standard error. They always go to <see cref="MLContext.Log"/> and <see cref="TrainingReport.Warnings"/>.
    /// </summary>
    public bool PrintWarnings { get; set; } = true;

    /// <summary>Held-out rows with the same label, feature and weight columns. The run returns the model that does best on them.</summary>
    [JsonIgnore]
    public IDataView? ValidationSet { get; set; }

    /// <summary>Cancels <c>Fit</c>, which then throws <see cref="OperationCanceledException"/>.</summary>
    [JsonIgnore]
    public CancellationToken CancellationToken { get; set; }

    /// <summary>Receives each epoch's report as it is made, on the thread that called <c>Fit</c>.</summary>
    [JsonIgnore]
    public IProgress<EpochReport>? Progress { get; set; }

    /// <summary>Receives the report of the whole run, just before <c>Fit</c> returns.</summary>
    [JsonIgnore]
    public Action<TrainingReport>? OnCompleted { get; set; }

    /// <summary>
    /// The processes to train with. Each calls <c>Fit</c> on its own rows with the same settings, and all get the same model.
    /// </summary>
    [JsonIgnore]
    public Cluster? Cluster { get; set; }

    /// <summary>The loss that the options name.</summary>
    internal abstract Family Family { get; }

    /// <summary>The column of exposures, if the trainer has that option.</summary>
    internal virtual string? Exposure => null;

    /// <summary>Whether the model is a user's module, which only the Torch engine can run.</summary>
    internal virtual bool HasModule => false;

    /// <summary>
    /// The names of the options that are set to what was their default when checkpoints had version 1, and so are not listed in one.
    /// </summary>
    internal virtual IEnumerable<string> AtVersion1Defaults => [];

    /// <summary>A checked copy, which later changes to the original do not reach.</summary>
    internal static TOptions Snapshot<TOptions>(TOptions options)
        where TOptions : SnvrgOptions
    {
        ArgumentNullException.ThrowIfNull(options);
        var copy = (TOptions)options.MemberwiseClone();
        copy.Validate();
        return copy;
    }

    private protected virtual void Validate()
    {
        OptionRange.NotBlank(LabelColumnName, required: true);
        OptionRange.NotBlank(FeatureColumnName, required: true);
        OptionRange.NotBlank(ExampleWeightColumnName, required: false);
        OptionRange.NotBlank(GroupColumnName, required: false);
        OptionRange.NotBlank(Exposure, required: false, "ExposureColumnName");
        OptionRange.AtLeast(MaximumNumberOfPasses, 1);
        OptionRange.Positive(StepSize);
        OptionRange.Defined(Engine);
        OptionRange.Between(NumberOfThreads, 1, 1024);
        OptionRange.AtLeast(MemoryBudgetInBytes, 1);
        OptionRange.Positive(TimeLimitInSeconds);
        OptionRange.NotBlank(CheckpointPath, required: false);
        OptionRange.AtLeast(CheckpointIntervalInSeconds, 0);
        OptionRange.AtLeast(EarlyStoppingPatience, 1);
    }
}
