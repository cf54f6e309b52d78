using Microsoft.ML;
using Microsoft.ML.Data;
using Microsoft.ML.Transforms;

var ml = new MLContext(seed: 1);
IDataView data = ml.Data.LoadFromTextFile<Customer>("customers.csv", new TextLoader.Options
{
    Separators = [','],
    HasHeader = true,
    MissingRealsAsNaNs = true,
});
var split = ml.Data.TrainTestSplit(data, testFraction: 0.3);

var pipeline = ml.Transforms.Categorical.OneHotEncoding("PlanFeatures", nameof(Customer.Plan))
    .Append(ml.Transforms.ReplaceMissingValues(nameof(Customer.MonthlyBill),
        replacementMode: MissingValueReplacingEstimator.ReplacementMode.Mean))
    .Append(ml.Transforms.Concatenate("Features",
        "PlanFeatures", nameof(Customer.Months), nameof(Customer.MonthlyBill), nameof(Customer.SupportCalls)))
    .Append(ml.BinaryClassification.Trainers.Snvrg(labelColumnName: nameof(Customer.Churned)));
var model = pipeline.Fit(split.TrainSet);

var metrics = ml.BinaryClassification.Evaluate(model.Transform(split.TestSet), nameof(Customer.Churned));
Console.WriteLine($"Accuracy {metrics.Accuracy:P1}, AUC {metrics.AreaUnderRocCurve:F3}");
Console.WriteLine(metrics.ConfusionMatrix.GetFormattedConfusionTable());

ml.Model.Save(model, data.Schema, "churn.zip");

ITransformer loaded = ml.Model.Load("churn.zip", out _);
using var engine = ml.Model.CreatePredictionEngine<Customer, Churn>(loaded);
Churn churn = engine.Predict(new Customer { Plan = "monthly", Months = 3, MonthlyBill = 95, SupportCalls = 4 });
Console.WriteLine($"Leaves: {churn.PredictedLabel}, with probability {churn.Probability:P0}");

class Customer
{
    [LoadColumn(1)] public string Plan { get; set; } = "";
    [LoadColumn(2)] public float Months { get; set; }
    [LoadColumn(3)] public float MonthlyBill { get; set; }
    [LoadColumn(4)] public float SupportCalls { get; set; }
    [LoadColumn(5)] public bool Churned { get; set; }
}

class Churn
{
    public bool PredictedLabel { get; set; }
    public float Probability { get; set; }
}
