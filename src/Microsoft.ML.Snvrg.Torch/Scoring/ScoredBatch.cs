using System.Numerics.Tensors;
using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Torch.Scoring;

/// <summary>
/// A module's outputs for the block that a cursor has read ahead, computed when the first of them is wanted.
/// ML.NET reads a row's features and then, on the same thread, calls the scorer with nothing else. So reading the features
/// offers this batch to that thread, and the scorer takes the offer if it is for the same module and the same values.
/// </summary>
internal sealed class ScoredBatch(NetworkModelParameters network, ReadAheadCursor cursor, DataViewSchema.Column features)
{
    [ThreadStatic]
    private static ScoredBatch? t_offered;

    private readonly TorchModuleScorer _scorer = (TorchModuleScorer)network.ScorerOfModule;
    private float[] _scaled = [];
    private float[] _outputs = [];
    private long _scoredBlock = -1;

    /// <summary>Copies a row's outputs from the batch on offer. Returns false if there is none for this row.</summary>
    public static bool TryTake(TorchModuleScorer scorer, ReadOnlySpan<float> scaled, Span<float> outputs) =>
        t_offered is { } batch && batch._scorer == scorer && batch.TryCopy(scaled, outputs);

    public void Offer() => t_offered = this;

    public void Withdraw()
    {
        if (t_offered == this)
            t_offered = null;
    }

    private bool TryCopy(ReadOnlySpan<float> scaled, Span<float> outputs)
    {
        t_offered = null;
        if (cursor.Position < 0)
            return false;

        int row = cursor.RowInBlock;
        if (_scoredBlock != cursor.Position - row)
        {
            ScoreBlock();
            _scoredBlock = cursor.Position - row;
        }

        if (!scaled.SequenceEqual(_scaled.AsSpan(row * network.Width, network.Width)))
            return false;
        _outputs.AsSpan(row * network.Outputs, network.Outputs).CopyTo(outputs);
        return true;
    }

    private void ScoreBlock()
    {
        int rows = cursor.BlockCount;
        Array.Resize(ref _scaled, rows * network.Width);
        Array.Resize(ref _outputs, rows * network.Outputs);
        for (int row = 0; row < rows; row++)
        {
            var scaled = _scaled.AsSpan(row * network.Width, network.Width);
            var given = cursor.Peek<VBuffer<float>>(features, row);
            bool fits = given.Length == network.Width;
            if (fits)
            {
                given.CopyTo(scaled);
                network.Scaling.ScaleInputs(scaled, scaled);
            }

            // Such a row is refused or scores NaN when its turn comes, and the module never sees its values.
            if (!fits || !TensorPrimitives.IsFiniteAll<float>(scaled))
                scaled.Clear();
        }

        _scorer.ScoreRows(rows, _scaled, _outputs);
    }
}
