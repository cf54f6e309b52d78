using Microsoft.ML.Snvrg.Cli.Models;

namespace Microsoft.ML.Snvrg.Cli.Fitting;

internal enum ModelKind
{
    Linear,
    Sparse,
    Mlp,
    Cnn,
    Resnet,
    Table,

    /// <summary>Stands for the line or the table network until <see cref="ModelChoice"/> has chosen.</summary>
    Auto,
}

/// <summary>What to train. Whatever is null is left to the trainer.</summary>
internal sealed record Recipe(ModelKind Model)
{
    private const string ShortForGeneralized = "gce";

    /// <summary>The losses with a log link, and the power that each fixes.</summary>
    public static readonly IReadOnlyDictionary<string, float?> PowerLosses =
        new Dictionary<string, float?>(StringComparer.OrdinalIgnoreCase) { ["poisson"] = 1, ["tweedie"] = null, ["gamma"] = 2 };

    /// <summary>A value of the task's enum of losses.</summary>
    public Enum? Loss { get; init; }

    /// <summary>A Tweedie power, which takes the place of a loss.</summary>
    public float? Power { get; init; }

    /// <summary>The level of the quantile loss.</summary>
    public float? Quantile { get; init; }

    public bool Balance { get; init; }

    public int? Passes { get; init; }

    public Penalty? Penalty { get; init; }

    public float? L2 { get; init; }

    public int[]? Hidden { get; init; }

    public float? WeightDecay { get; init; }

    public Augmentation Augmentation { get; init; }

    public bool IsNetwork => Model is ModelKind.Mlp or ModelKind.Table || NeedsPictures;

    public bool NeedsPictures => Model is ModelKind.Cnn or ModelKind.Resnet;

    public static Enum[] Losses(TaskKind task) => task switch
    {
        TaskKind.Binary => [.. Enum.GetValues<BinaryLoss>().Cast<Enum>()],
        TaskKind.Multiclass => [.. Enum.GetValues<MulticlassLoss>().Cast<Enum>()],
        _ => [.. Enum.GetValues<RegressionLoss>().Cast<Enum>()],
    };

    public static Enum ParseLoss(string name, TaskKind task) =>
        Array.Find(Losses(task), loss => name.Equals(NameOf(loss), StringComparison.OrdinalIgnoreCase)
            || name.Equals(loss.ToString(), StringComparison.OrdinalIgnoreCase))
        ?? throw new ArgumentException($"--loss {name} is not one for a {task.ToString().ToLowerInvariant()} task. " +
            $"Choose from {string.Join(", ", Losses(task).Select(NameOf))}" +
            (task == TaskKind.Regression ? $", {string.Join(", ", PowerLosses.Keys)}." : "."));

    /// <summary>The settings that were not left to the trainer.</summary>
    public string Settings()
    {
        string?[] given =
        [
            Loss is null ? null : $"loss {NameOf(Loss)}{(Quantile is null ? "" : $" at {Quantile}")}",
            Power is null ? null : $"loss {PowerLosses.FirstOrDefault(loss => loss.Value == Power).Key ?? $"tweedie at {Power}"}",
            Penalty is null ? null : $"penalty {Penalty}",
            L2 is null ? null : $"L2 {L2:0.0e0}",
            Hidden is null ? null : $"hidden {string.Join('-', Hidden)}",
            WeightDecay is null ? null : $"weight decay {WeightDecay:0.0e0}",
            Passes is null ? null : $"{Passes} passes",
            Augmentation == Augmentation.None ? null : $"with {Augmentation.ToString().Replace("And", " and ").ToLowerInvariant()}",
            Balance ? "balanced" : null,
        ];
        return string.Join(", ", given.OfType<string>().DefaultIfEmpty("defaults"));
    }

    private static string NameOf(Enum loss) =>
        loss is MulticlassLoss.GeneralizedCrossEntropy ? ShortForGeneralized : loss.ToString().ToLowerInvariant();
}
