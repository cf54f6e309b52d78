using System.CommandLine;
using Microsoft.ML;
using Microsoft.ML.Snvrg;
using Microsoft.ML.Snvrg.Shell;
using Samples.Cluster;

var dataOption = new Option<string>("--data")
{
    Description = "A CSV of numbers, gzipped or not, with a header and a 0/1 label first.",
    HelpName = "file",
    Required = true,
};
Option<float?> l2Option = new Option<float?>("--l2") { Description = "The L2 strength. By default 1/n, for n rows." }.AtLeast(0);
Option<int?> threadsOption = new Option<int?>("--threads")
{
    Description = "The threads of each rank. By default one for each processor that it may use.",
}.AtLeast(1);
var checkpointOption = new Option<string>("--checkpoint")
{
    Description = "A file to save progress to, and to resume from.",
    HelpName = "file",
};
Option<int> seedOption = CommandLine.Seed();
var command = new RootCommand(
    "Trains logistic regression on the ranks that mpirun starts, each with a share of the rows, and prints the objective last.")
{
    dataOption, l2Option, threadsOption, checkpointOption, seedOption,
};

using MpiCluster? cluster = Join();
if (cluster is null)
    return 1;

// Rank 0 speaks for all, so that the help, a result or a mistake is printed once.
TextWriter errors = Console.Error;
if (cluster.Rank != 0)
{
    Console.SetOut(TextWriter.Null);
    Console.SetError(TextWriter.Null);
}

return command.Run(args, (parsed, cancellation) =>
{
    Shard shard = ReadShard(parsed.GetRequiredValue(dataOption), cancellation);
    double[] magnitudes = [.. shard.Magnitudes];
    cluster.Max(magnitudes, cancellation);
    Console.WriteLine(
        $"{shard.TotalRows:N0} rows of {magnitudes.Length} features on {cluster.Size} {(cluster.Size == 1 ? "rank" : "ranks")}.");

    var ml = new MLContext(parsed.GetValue(seedOption));
    TrainingReport report = null!;
    ml.BinaryClassification.Trainers.Snvrg(new SnvrgBinaryTrainer.Options
    {
        Cluster = cluster,
        Loss = BinaryLoss.Logistic,
        Penalty = Penalty.None,
        L2Regularization = parsed.GetValue(l2Option) ?? (1f / shard.TotalRows),
        Tolerance = 1e-6f,
        NumberOfThreads = parsed.GetValue(threadsOption),
        CheckpointPath = parsed.GetValue(checkpointOption),
        CancellationToken = cancellation,
        OnCompleted = completed => report = completed,
    }).Fit(shard.Scale(magnitudes).ToBinary(ml));

    Console.WriteLine($"{report.StopReason} after {report.Passes:F1} passes in {report.Elapsed.TotalSeconds:F2} s. " +
        $"Rank 0 sent {cluster.MessagesSent:N0} messages, {cluster.BytesSent:N0} bytes in all.");
    Console.WriteLine("The objective:");
    Console.WriteLine($"{report.Objective:F10}");
});

// A mistake in the file may be in one rank's rows alone. Then that rank reports it, and the others stop without a word.
Shard ReadShard(string path, CancellationToken cancellation)
{
    Shard? shard = null;
    Exception? mistake = null;
    try
    {
        shard = Shard.Read(path, cluster.Rank, cluster.Size, cancellation);
    }
    catch (Exception e) when (e is InvalidDataException or IOException or UnauthorizedAccessException or NotSupportedException)
    {
        mistake = e;
    }

    double[] reporter = [mistake is null ? -1 : cluster.Rank];
    cluster.Max(reporter, cancellation);
    if (reporter[0] < 0)
        return shard!;

    Console.SetError(reporter[0] == cluster.Rank ? errors : TextWriter.Null);
    throw new InvalidDataException(mistake?.Message);
}

static MpiCluster? Join()
{
    try
    {
        return new MpiCluster();
    }
    catch (NotSupportedException e)
    {
        Console.Error.WriteLine(e.Message);
        return null;
    }
}
