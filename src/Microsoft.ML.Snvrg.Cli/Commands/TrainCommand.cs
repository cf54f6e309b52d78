using System.CommandLine;
using Microsoft.ML.Snvrg.Cli.Fitting;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;
using Microsoft.ML.Snvrg.Cli.Reporting;
using Microsoft.ML.Snvrg.Cli.Scoring;
using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Commands;

/// <summary>The arguments of <c>snvrg train</c>.</summary>
internal sealed class TrainCommand
{
    public const string Description =
        "Trains a model on your data, tests it beside stock ML.NET trainers, and saves it with a report and C# code.";

    // LeNet's two convolutions and two poolings leave nothing of a smaller picture.
    private const int MinPictureSize = 16;
    private const int DefaultPictureSize = 32;
    private const int MaxSweepSeconds = 7 * 24 * 3600;

    // A CNN soon knows fewer pictures than this by heart, unless it sees them shifted. Chosen by hand.
    private const int MinUnshiftedPictures = 2000;

    private readonly Argument<string> _file = new("file")
    {
        Description = "A CSV, TSV, Excel, Parquet or LIBSVM file, a folder of its parts, or a folder of pictures for each class.",
    };
    private readonly Option<string> _label = new("--label")
    {
        Description = "The column to predict, by name or by position from 1.",
        HelpName = "column",
    };
    private readonly Option<string> _output = new("--out") { Description = "The folder to write to.", HelpName = "folder" };
    private readonly Option<TaskKind?> _task = Tool.Choice<TaskKind>("--task", "The kind of prediction, if the label's values mislead.");
    private readonly Option<string> _positive = new("--positive")
    {
        Description = "Of two classes, the one to look for.",
        HelpName = "class",
    };
    private readonly Option<string[]> _ignore = Columns("--ignore", "A column to leave out.");
    private readonly Option<string[]> _category = Columns("--category", "A column to read as categories, such as codes or hours.");
    private readonly Option<string[]> _text = Columns("--text", "A column to learn from by its words and letters.");
    private readonly Option<string[]> _number = Columns("--number", "A column to read as amounts. Its words count as missing.");
    private readonly Option<ModelKind?> _model = Tool.Choice<ModelKind>(
        "--model", "By default linear, or cnn for pictures. Auto keeps the better of linear and table. Sparse uses few of the features.");
    private readonly Option<string> _loss = new("--loss")
    {
        Description = "Logistic or sigmoid; softmax or gce; squared, huber, cauchy, tukey, quantile, poisson, tweedie or gamma. " +
            "By default auto: the data chooses.",
        HelpName = "name",
    };
    private readonly Option<bool> _balance = new("--balance") { Description = "Make every class weigh the same, however rare." };
    private readonly Option<string> _weight = new("--weight")
    {
        Description = "Count each row by this column, in training and in the results.",
        HelpName = "column",
    };
    private readonly Option<int?> _folds = new Option<int?>("--folds")
    {
        Description = "Cross-validate, where 30% of the rows would be held out once.",
        HelpName = "count",
    }.AtLeast(2);
    private readonly Option<string> _test = new("--test")
    {
        Description = "Measure on this file, and train on all of the first.",
        HelpName = "file",
    };
    private readonly Option<string> _group = new("--group")
    {
        Description = "Hold out together the rows that share this column's value, such as one patient's.",
        HelpName = "column",
    };
    private readonly Option<string> _time = new("--time")
    {
        Description = "Hold out the rows that are latest by this column.",
        HelpName = "column",
    };
    private readonly Option<string> _corrections = new("--corrections")
    {
        Description = $"An edited copy of {SuspectLabels.FileName}, whose proposed labels replace the data's. The data is not changed.",
        HelpName = "file",
    };
    private readonly Option<double?> _sweep = new("--sweep")
    {
        Description = "Search for better settings for this long.",
        HelpName = "seconds",
    };
    private readonly Option<string> _hidden = new("--hidden")
    {
        Description = "The sizes of an MLP's hidden layers, such as 64,32.",
        HelpName = "sizes",
    };
    private readonly Option<int?> _passes = new Option<int?>("--passes")
    {
        Description = "The most passes over the data. By default the trainer chooses.",
        HelpName = "count",
    }.AtLeast(1);
    private readonly Option<int?> _size = new Option<int?>("--size")
    {
        Description = $"The side to which pictures are resized. By default {DefaultPictureSize}.",
        HelpName = "pixels",
    }.AtLeast(MinPictureSize);
    private readonly Option<Augmentation?> _augment = Tool.Choice<Augmentation>(
        "--augment",
        $"Train a CNN on shifted or mirrored copies of the pictures too. By default shifts, for under {MinUnshiftedPictures}.");
    private readonly Option<bool> _noStock = new("--no-stock")
    {
        Description = "Skip the stock trainers, which can take longer than SNVRG on large data and pictures.",
    };
    private readonly Option<int> _seed = Shell.CommandLine.Seed();
    private readonly FormatOptions _format = new();
    private readonly DecisionOptions _decision = new();
    private readonly AmountOptions _amounts = new();

    /// <summary>Makes a command into this one.</summary>
    public static T Define<T>(T command, string defaultFolder)
        where T : CliCommand
    {
        var train = new TrainCommand();
        train._output.DefaultValueFactory = _ => defaultFolder;
        command.Add(train._file);
        foreach (Option option in train.Options)
            command.Add(option);
        train._format.AddTo(command);
        return command.Does(train.Run);
    }

    private Option[] Options =>
    [
        _label, _output, _task, _positive, _ignore, _category, _text, _number, _model, _loss, .. _amounts.Options, _balance, _weight,
        _folds, _test, _group, _time, .. _decision.Options, _corrections, _sweep, _hidden, _passes, _size, _augment, _noStock, _seed,
    ];

    private void Run(ParseResult parsed, CancellationToken cancellation)
    {
        string path = parsed.GetRequiredValue(_file);
        string folder = parsed.GetRequiredValue(_output);
        bool pictures = Directory.Exists(path) && Part.InFolder(path).Length == 0;
        ModelKind model = parsed.GetValue(_model)
            ?? (pictures ? ModelKind.Cnn : parsed.GetValue(_hidden) is null ? ModelKind.Linear : ModelKind.Mlp);
        int[]? hidden = parsed.GetValue(_hidden)?.Split(',').Select(size => int.TryParse(size, out int units) ? units : 0).ToArray();
        Require(!File.Exists(folder), $"--out names the file '{folder}', where a folder is needed.");
        Require(pictures || !new Recipe(model).NeedsPictures, "This --model needs a folder of pictures. For a table, try --model auto.");
        Require(!pictures || model is not (ModelKind.Table or ModelKind.Auto), "This --model is for a table. For pictures, leave it out.");
        Require(pictures || parsed.GetValue(_size) is null, "--size is for a folder of pictures.");
        Require(parsed.GetValue(_augment) is null || new Recipe(model).NeedsPictures, "--augment needs --model cnn or --model resnet.");
        Require(hidden is null || model == ModelKind.Mlp, "--hidden needs --model mlp.");
        Require(hidden is null || hidden.Min() > 0, "--hidden takes whole numbers above 0 with commas between them, such as 64,32.");
        Require(
            parsed.GetValue(_sweep) is null or (> 0 and <= MaxSweepSeconds),
            $"--sweep takes a number of seconds above 0, and up to {MaxSweepSeconds}.");

        Aim? aim = _decision.Read(parsed);
        Require(
            aim is null || parsed.GetValue(_weight) is null, $"{aim?.Flag} counts every row alike, so it does not go with --weight.");
        AmountRequest amounts = _amounts.Read(parsed, parsed.GetValue(_loss));
        Require(
            amounts.Flag is null || (!pictures && parsed.GetValue(_task) is null or TaskKind.Regression),
            $"{amounts.Flag} is for a label of amounts, and not for classes.");
        string? test = parsed.GetValue(_test);
        Require(test is null || OutputFile.Resolve(test) != OutputFile.Resolve(path), "--test names the training file. Name another.");
        string? corrections = parsed.GetValue(_corrections);
        Require(
            corrections is null || OutputFile.Resolve(corrections) != OutputFile.Resolve(Path.Combine(folder, SuspectLabels.FileName)),
            $"Training writes a new '{corrections}', and your edits would be lost. Give --corrections a copy, or pass another --out.");

        IEnumerable<(string, ColumnKind)> Given(Option<string[]> option, ColumnKind kind) =>
            (parsed.GetValue(option) ?? []).Select(column => (column, kind));
        List<string> notices = [];
        ReadOptions options = _format.Read(parsed, notices, cancellation) with
        {
            Label = parsed.GetValue(_label),
            Task = amounts.Flag is null ? parsed.GetValue(_task) : TaskKind.Regression,
            Exposure = amounts.Exposure,
            Power = amounts.Power,
            Weight = parsed.GetValue(_weight),
            Positive = parsed.GetValue(_positive),
            Ignore = parsed.GetValue(_ignore) ?? [],
            Group = parsed.GetValue(_group),
            Time = parsed.GetValue(_time),
            HasTestFile = test is not null,
            Kinds = [.. Given(_category, ColumnKind.Category), .. Given(_text, ColumnKind.Text), .. Given(_number, ColumnKind.Number)],
        };
        Problem problem = pictures
            ? PictureProblem.Read(path, parsed.GetValue(_size) ?? DefaultPictureSize, options)
            : Problem.Read(path, options);
        Require(
            aim is null || problem.Target.Task == TaskKind.Binary,
            $"{aim?.Flag} needs a label with two classes, and {Wording.Quote(problem.Target.Name)} has " +
            $"{(problem.Target.Task == TaskKind.Regression ? "amounts" : problem.Target.Classes.Length)}.");

        problem = problem with { Rules = problem.Rules with { Quantile = amounts.Quantile } };
        if (corrections is not null)
            problem = Corrections.Apply(problem, corrections, options);

        // A sheet's name means nothing in a file of another format.
        if (test is not null)
            problem = TestFile.AddTo(
                problem, test, Path.GetExtension(test) == Path.GetExtension(path) ? options : options with { Sheet = null });
        problem = Copies.Mark(problem, notices.Add);
        Leaks.Report(problem, notices.Add);

        var recipe = new Recipe(model)
        {
            Loss = amounts.Quantile is not null ? RegressionLoss.Quantile
                : amounts.Power is null && parsed.GetValue(_loss) is string loss ? Recipe.ParseLoss(loss, problem.Target.Task)
                : null,
            Power = amounts.Power,
            Quantile = amounts.Quantile,
            Balance = parsed.GetValue(_balance),
            Passes = parsed.GetValue(_passes),
            Hidden = hidden,
            Augmentation = parsed.GetValue(_augment)
                ?? (new Recipe(model).NeedsPictures && problem.TrainingRows.Length < MinUnshiftedPictures ? Augmentation.Shifts : default),
        };
        Require(!recipe.Balance || problem.Target.Task != TaskKind.Regression, "--balance is for classes, and this label holds amounts.");

        var learner = new Learner(problem.Rules, recipe, parsed.GetValue(_seed), cancellation);
        var run = new TrainingRun(Path.GetFileName(Path.TrimEndingDirectorySeparator(Path.GetFullPath(path))), problem, learner, notices)
        {
            WithStock = !parsed.GetValue(_noStock),
            Folds = parsed.GetValue(_folds),
            Aim = aim,
            IntervalLevel = amounts.Interval,
            SweepTime = parsed.GetValue(_sweep) is double seconds ? TimeSpan.FromSeconds(seconds) : null,
        };
        run.WriteTo(new OutputFolder(folder));
    }

    private static Option<string[]> Columns(string name, string description) =>
        new(name) { Description = $"{description} Repeat it for more.", HelpName = "column" };

    public static void Require(bool condition, string message)
    {
        if (!condition)
            throw new ArgumentException(message);
    }
}
