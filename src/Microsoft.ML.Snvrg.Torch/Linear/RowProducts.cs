using Microsoft.ML.Snvrg.Torch.Devices;
using Microsoft.ML.Snvrg.Torch.Rows;

namespace Microsoft.ML.Snvrg.Torch.Linear;

/// <summary>A linear model's two matrix products, on dense or sparse rows.</summary>
internal static class RowProducts
{
    /// <summary>Turns weights, [models, stride], into scores, [models, rows].</summary>
    public static Tensor Score(this RowPiece piece, Tensor weights)
    {
        if (piece.Columns is null)
            return weights.mm(piece.Matrix.t());

        long models = weights.size(0);
        var products = weights.gather(1, piece.Columns.expand(models, -1)).mul_(piece.Values);
        return zeros([models, piece.Count], products.dtype, products.device).scatter_add_(1, piece.RowOfEntry.expand(models, -1), products);
    }

    /// <summary>Adds the rows, each times its coefficients, [models, rows], and times a factor, to sums, [models, stride].</summary>
    public static void AddTo(this RowPiece piece, Tensor sums, Tensor coefficients, double factor)
    {
        if (piece.Columns is null)
        {
            sums.addmm_(coefficients, piece.Matrix, alpha: (float)factor);
            return;
        }

        long models = sums.size(0);
        var products = coefficients.gather(1, piece.RowOfEntry.expand(models, -1)).mul_(piece.Values).Scale(factor);
        sums.scatter_add_(1, piece.Columns.expand(models, -1), products);
    }
}
