using Microsoft.ML;

// A home sells if it has room for its price. One training label in five is wrong.
var random = new Random(1);
Home MakeHome(double wrongShare)
{
    float area = random.Next(30, 200), price = random.Next(100_000, 900_000);
    bool sold = price < 4000 * area;
    return new Home(area, price, Label: random.NextDouble() < wrongShare ? !sold : sold);
}

var ml = new MLContext(seed: 1);
var train = ml.Data.LoadFromEnumerable(Enumerable.Range(0, 2000).Select(_ => MakeHome(0.2)).ToList());
var test = ml.Data.LoadFromEnumerable(Enumerable.Range(0, 1000).Select(_ => MakeHome(0)).ToList());

// No normaliser, no cache and nothing to tune.
var model = ml.Transforms.Concatenate("Features", nameof(Home.Area), nameof(Home.Price))
    .Append(ml.BinaryClassification.Trainers.Snvrg())
    .Fit(train);
Console.WriteLine($"Accuracy: {ml.BinaryClassification.Evaluate(model.Transform(test)).Accuracy:P1}");

record Home(float Area, float Price, bool Label);
