namespace Microsoft.ML.Snvrg.Runs;

/// <summary>
/// The model with the least validation loss so far, and how long ago it was found, which early stopping compares with its patience.
/// </summary>
internal sealed class BestSoFar<TModel>
    where TModel : class
{
    public BestSoFar()
    {
    }

    /// <summary>Restores what a checkpoint holds.</summary>
    public BestSoFar(TModel? model, double loss, int reportsSince)
    {
        Model = model;
        Loss = model is null ? double.PositiveInfinity : loss;
        ReportsSince = reportsSince;
    }

    /// <summary>Null until a finite loss has been offered.</summary>
    public TModel? Model { get; private set; }

    public double Loss { get; private set; } = double.PositiveInfinity;

    /// <summary>The offers in a row that did not improve on <see cref="Model"/>.</summary>
    public int ReportsSince { get; private set; }

    /// <summary>Keeps a copy of the model if its loss is the least so far.</summary>
    public void Offer(double loss, Func<TModel> copyModel)
    {
        if (!(loss < Loss))
        {
            ReportsSince++;
            return;
        }

        Model = copyModel();
        Loss = loss;
        ReportsSince = 0;
    }

    public bool HasRunOutOf(int patience) => ReportsSince >= patience;
}
