using Microsoft.ML.Snvrg.Torch.Tests.Support;

namespace Microsoft.ML.Snvrg.Torch.Tests;

public class TrainerTests
{
    [SkippableTheory]
    [InlineData("cpu", "binary", false)]
    [InlineData("cpu", "binary", true)]
    [InlineData("cpu", "multiclass", false)]
    [InlineData("cpu", "multiclass", true)]
    [InlineData("cpu", "regression", false)]
    [InlineData("cpu", "regression", true)]
    [InlineData("lazy", "binary", true)]
    [InlineData("lazy", "multiclass", false)]
    [InlineData("lazy", "regression", false)]
    [InlineData("cuda", "binary", true)]
    [InlineData("cuda", "multiclass", false)]
    [InlineData("cuda", "regression", false)]
    public void Linear_fits_agree_across_engines(string device, string kind, bool sparse)
    {
        var data = Fits.Data(width: sparse ? 80 : 6, sparse: sparse, regression: kind == "regression");
        (float[] Scores, TrainingReport Report) Fit(Engine engine)
        {
            TrainingReport report = null;
            var fitted = Fits.Fit(new MLContext(1) { GpuDeviceId = Rig.Device(device).GpuDeviceId }, kind, data, options =>
            {
                (options.Engine, options.OnCompleted) = (engine, completed => report = completed);
                var linear = (SnvrgLinearOptions)options;
                (linear.L2Regularization, linear.Tolerance) = (0.003f, 1e-5f);
                if (sparse)
                    (linear.Penalty, linear.PenaltyStrength) = (Penalty.L1, 0.002f);
            });
            return (fitted.Scores(), report);
        }

        var (expected, actual) = (Fit(Engine.Cpu), Fit(Engine.Torch));
        Assert.Equal((Engine.Torch, StopReason.Converged), (actual.Report.Engine, actual.Report.StopReason));
        Assert.Equal(expected.Report.Objective, actual.Report.Objective, 1e-5 * expected.Report.Objective);
        Rig.AssertClose(expected.Scores, actual.Scores, 2e-3);
    }

    [Theory]
    [InlineData("binary")]
    [InlineData("network")]
    public void A_fit_on_spilled_rows_matches_one_in_memory(string kind)
    {
        var data = Fits.Data(rows: 3_000, width: 50);
        TrainingReport Fit(long? budget)
        {
            TrainingReport report = null;
            Fits.Fit(new MLContext(1), kind, data, options =>
            {
                (options.MemoryBudgetInBytes, options.MaximumNumberOfPasses, options.OnCompleted) =
                    (budget, kind == "network" ? 2 : null, completed => report = completed);

                // A chosen strength would come from a sample under the small budget, and give another objective.
                (options as SnvrgLinearOptions)?.L2Regularization = 1e-4f;
            });
            return report;
        }

        TrainingReport resident = Fit(null), spilled = Fit(1 << 20);
        Assert.Equal((false, true), (resident.SpilledToDisk, spilled.SpilledToDisk));
        Assert.Equal(resident.Objective, spilled.Objective, 0.01 * resident.Objective);
    }

    // Few steps, since the lazy device compiles all the work between two reads as one graph.
    [SkippableTheory]
    [InlineData("network")]
    [InlineData("regression module")]
    public void A_short_fit_on_the_lazy_device_matches_one_on_the_cpu(string kind)
    {
        float[] Scores(string device) =>
            Fits.Fit(new MLContext(1) { GpuDeviceId = Rig.Device(device).GpuDeviceId }, kind, Fits.Data(
                100, regression: kind != "network"), options =>
        {
            options.MaximumNumberOfPasses = 3;
            options.Schedule = Schedule.Geometric(32, 2);
            options.StepSize = 0.01f;
        }).Scores();

        Rig.AssertClose(Scores("cpu"), Scores("lazy"), 1e-4);
    }

    [SkippableTheory]
    [InlineData("cpu", "network")]
    [InlineData("cpu", "module")]
    [InlineData("cuda", "network")]
    [InlineData("cuda", "module")]
    public void Networks_learn_to_tell_classes_apart(string device, string kind)
    {
        var ml = new MLContext(1) { GpuDeviceId = Rig.Device(device).GpuDeviceId };
        var (model, data) = Fits.Fit(ml, kind, Fits.Data(), options => (options.MaximumNumberOfPasses, options.StepSize) = (50, 0.02f));
        Assert.InRange(ml.MulticlassClassification.Evaluate(model.Transform(data)).MicroAccuracy, 0.88, 1);
    }

    [Fact]
    public void Modules_serve_binary_classification_and_regression()
    {
        var ml = new MLContext(1);
        static void Briefly(SnvrgOptions options) => (options.MaximumNumberOfPasses, options.StepSize) = (40, 0.02f);
        var (classifier, labelled) = Fits.Fit(ml, "binary module", Fits.Data(), Briefly);
        var (regressor, measured) = Fits.Fit(ml, "regression module", Fits.Data(regression: true), Briefly);
        Assert.InRange(ml.BinaryClassification.Evaluate(classifier.Transform(labelled)).Accuracy, 0.92, 1);
        Assert.InRange(ml.Regression.Evaluate(regressor.Transform(measured)).RSquared, 0.95, 1);
    }

    [Fact]
    public void A_module_goes_on_from_an_earlier_model()
    {
        var ml = new MLContext(1);
        (ITransformer Model, IDataView) Fit(NetworkModelParameters start, float stepSize) =>
            Fits.Fit(ml, "regression module", Fits.Data(regression: true), options =>
            (((SnvrgNetworkOptions)options).InitialModel, options.StepSize, options.MaximumNumberOfPasses) = (start, stepSize, 10));

        var first = Fit(start: null, 0.02f);
        Rig.AssertClose(
            first.Scores(), Fit(((ISingleFeaturePredictionTransformer<NetworkModelParameters>)first.Model).Model, 1e-7f).Scores(), 1e-4);
    }
}
