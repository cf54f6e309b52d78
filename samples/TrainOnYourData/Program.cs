// This is "snvrg train", for those who have the checkout and have not installed the tool.
using System.CommandLine;
using Microsoft.ML.Snvrg.Cli.Commands;
using Microsoft.ML.Snvrg.Shell;

return TrainCommand.Define(new RootCommand(TrainCommand.Description), defaultFolder: Path.Combine(AppContext.BaseDirectory, "output"))
    .Run(args);
