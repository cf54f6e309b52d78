using Microsoft.ML.Data;

namespace Microsoft.ML.Snvrg.Torch.Scoring;

/// <summary>
/// A module's predictions, computed a batch at a time. ML.NET's own transformer still makes every output column from one row,
/// but that row comes from a cursor that has read ahead, and so the module's outputs for it are already there.
/// </summary>
internal sealed class BatchScoredView : IDataView
{
    /// <summary>64 MB of features in a batch. Chosen by hand.</summary>
    private const int MaxBatchValues = 1 << 24;

    private readonly NetworkModelParameters _network;
    private readonly IDataView _input;
    private readonly IRowToRowMapper _mapper;
    private readonly DataViewSchema.Column _features;
    private readonly int _batchSize;

    public BatchScoredView(
        ISingleFeaturePredictionTransformer<object> predictor, NetworkModelParameters network, IDataView input, int batchSize)
    {
        _network = network;
        _input = input;
        _mapper = predictor.GetRowToRowMapper(input.Schema);
        _features = input.Schema[predictor.FeatureColumnName];
        _batchSize = Math.Clamp(MaxBatchValues / network.Width, 1, batchSize);
    }

    public bool CanShuffle => _input.CanShuffle;

    public DataViewSchema Schema => _mapper.OutputSchema;

    public long? GetRowCount() => _input.GetRowCount();

    public DataViewRowCursor GetRowCursor(IEnumerable<DataViewSchema.Column> columnsNeeded, Random? rand = null)
    {
        DataViewSchema.Column[] columns = [.. columnsNeeded ?? []];
        DataViewSchema.Column[] inputColumns = [.. _mapper.GetDependencies(columns)];
        var ahead = new ReadAheadCursor(_input.GetRowCursor(inputColumns, rand), inputColumns, _batchSize);
        try
        {
            var batch = new ScoredBatch(_network, ahead, _features);
            ahead.OnRead(_features, batch.Offer);
            return new Cursor(ahead, _mapper.GetRow(ahead, columns), batch);
        }
        catch
        {
            ahead.Dispose();
            throw;
        }
    }

    /// <summary>One cursor, since libtorch spreads a batch over the cores itself.</summary>
    public DataViewRowCursor[] GetRowCursorSet(IEnumerable<DataViewSchema.Column> columnsNeeded, int n, Random? rand = null) =>
        [GetRowCursor(columnsNeeded, rand)];

    private sealed class Cursor(ReadAheadCursor input, DataViewRow output, ScoredBatch batch) : DataViewRowCursor
    {
        public override long Position => input.Position;

        public override long Batch => input.Batch;

        public override DataViewSchema Schema => output.Schema;

        public override bool MoveNext() => input.MoveNext();

        public override bool IsColumnActive(DataViewSchema.Column column) => output.IsColumnActive(column);

        public override ValueGetter<TValue> GetGetter<TValue>(DataViewSchema.Column column) => output.GetGetter<TValue>(column);

        public override ValueGetter<DataViewRowId> GetIdGetter() => input.GetIdGetter();

        protected override void Dispose(bool disposing)
        {
            if (disposing)
            {
                batch.Withdraw();
                output.Dispose();
                input.Dispose();
            }

            base.Dispose(disposing);
        }
    }
}
