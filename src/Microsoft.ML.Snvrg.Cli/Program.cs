using Microsoft.ML.Snvrg.Cli.Commands;

return Tool.Run(args);
