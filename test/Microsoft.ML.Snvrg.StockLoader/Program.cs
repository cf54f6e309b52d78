// Scores rows with saved models in a process that has Microsoft.ML and nothing else: MODEL ROWS SCORES, for each model.
using Microsoft.ML;

foreach (string[] job in args.Chunk(3))
{
    var ml = new MLContext();
    var scored = ml.Model.Load(job[0], out _).Transform(ml.Data.LoadFromBinary(job[1]));
    using var output = File.Create(job[2]);
    ml.Data.SaveAsBinary(scored, output);
}
