using System.CommandLine;
using Microsoft.ML;
using Samples.Common;
using Samples.TrainOnYourData;
using Samples.TrainOnYourData.Reading;

var file = new Argument<string>("file") { Description = "A table (CSV, TSV and the like) or a LIBSVM file, gzipped or not." };
var label = new Option<string>("--label") { Description = "The column to predict, by name or by position from 1.", HelpName = "column" };
var task = new Option<TaskKind?>("--task") { Description = "The kind of prediction, if the label's values mislead.", HelpName = "binary|multiclass|regression" };
var ignore = new Option<string[]>("--ignore") { Description = "A column to leave out. Repeat it for more.", HelpName = "column" };
var header = new Option<int?>("--header") { Description = "The line of the column names, or 0 for none.", HelpName = "line" }.AtLeast(0);
var mark = new Option<DecimalMark?>("--decimal") { Description = "The decimal mark, where numbers such as 1,234 leave it open.", HelpName = "point|comma" };
var encoding = new Option<string>("--encoding") { Description = "The code page of a file that is not Unicode, such as windows-1251.", HelpName = "name" };
Option<int> seed = CommandLine.Seed();
Option<string> output = CommandLine.OutputFolder();
var command = new RootCommand("Trains a linear model on your file, tests it beside a stock ML.NET trainer, and saves it.")
{
    file, label, task, ignore, header, mark, encoding, seed, output,
};

return command.Run(args, (parsed, cancellation) =>
{
    // Notices wait until the file is understood, so that a refusal stands alone.
    List<string> notices = [];
    Problem problem = Problem.Read(parsed.GetRequiredValue(file), new ReadOptions
    {
        Label = parsed.GetValue(label),
        Task = parsed.GetValue(task),
        Ignore = parsed.GetValue(ignore) ?? [],
        HeaderLine = parsed.GetValue(header),
        DecimalMark = parsed.GetValue(mark),
        Encoding = parsed.GetValue(encoding),
        Notice = notices.Add,
    });
    string folder = Directory.CreateDirectory(parsed.GetRequiredValue(output)).FullName;
    notices.ForEach(Console.Error.WriteLine);

    var ml = new MLContext(parsed.GetValue(seed));
    (IDataView train, IDataView test) = problem.Split(parsed.GetValue(seed));
    Console.WriteLine($"{Summary.Goal(problem.Target)}: {train.GetRowCount():N0} rows to train, {test.GetRowCount():N0} held out.\n");

    ITransformer encoder = Encoder.For(ml, problem.Inputs).Fit(train);
    train = ml.Data.Cache(encoder.Transform(train));
    test = ml.Data.Cache(encoder.Transform(test));
    Contest contest = problem.Target.Task switch
    {
        TaskKind.Binary => Contest.Binary(ml, train, test, cancellation),
        TaskKind.Multiclass => Contest.Multiclass(ml, train, test, cancellation),
        _ => Contest.Regression(ml, train, test, cancellation),
    };

    ResultTable.Print(contest.Header, contest.Metrics);
    ResultTable.Print(["Strongest features", "Score per standard deviation"], Summary.StrongestFeatures(train, contest.Weights));

    string modelPath = Path.Combine(folder, "model.zip");
    ml.Model.Save(encoder.Append(contest.Model), ArrayDataView.SchemaOf(problem.Inputs.Select(input => input.Column)), modelPath);
    Console.WriteLine($"Model: {modelPath}");
    Console.WriteLine($"  It reads {Summary.Inputs(problem.Inputs)}.");
    Console.WriteLine($"  It writes {Summary.Outputs(problem.Target)}.");
    Training.SaveCurve(contest.Report, $"SNVRG on {Path.GetFileName(parsed.GetValue(file))}", folder);
});
