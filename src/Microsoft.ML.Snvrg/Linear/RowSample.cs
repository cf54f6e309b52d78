using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Linear;

/// <summary>
/// A bounded sample of this rank's rows, in memory, for whatever is not a gradient: the preconditioner, the residual scale and
/// the calibration. It is all the rows when there are few. A row's weight is already divided by its chance of being drawn.
/// </summary>
/// <param name="Rows">The rows.</param>
/// <param name="Chances">Each row's chance of being drawn, or null if all were.</param>
/// <param name="Scale">Turns a weighted sum over these rows into this rank's part of the mean over all.</param>
internal sealed record RowSample(RowStore Rows, float[]? Chances, double Scale);
