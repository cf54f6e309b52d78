// Scores rows with a saved model in a process that has Microsoft.ML and nothing else: MODEL ROWS SCORES.
using Microsoft.ML;

var ml = new MLContext();
var scored = ml.Model.Load(args[0], out _).Transform(ml.Data.LoadFromBinary(args[1]));
using var output = File.Create(args[2]);
ml.Data.SaveAsBinary(scored, output);
