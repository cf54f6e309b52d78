using System.Numerics.Tensors;
using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>Scores one row at a time, for one thread.</summary>
internal interface IRowScorer
{
    void Score(ReadOnlySpan<float> features, Span<float> scores);

    /// <summary>The same at the cost of the row's nonzeros. Returns false if it cannot be done so.</summary>
    bool TryScoreSparse(ReadOnlySpan<float> values, ReadOnlySpan<int> columns, Span<float> scores);
}

/// <summary>A trained network with its weights in the kernels' layout. It is immutable, so any number of scorers share it.</summary>
internal sealed class CompiledModel
{
    private readonly Scaling _scaling;
    private readonly SparseScaling? _sparseScaling;
    private readonly CompiledNetwork _network;
    private readonly AlignedBuffer _parameters;
    private readonly AlignedBuffer _prepared;

    public CompiledModel(NetworkModel model)
    {
        _scaling = model.Scaling;
        _sparseScaling = model.Architecture.HasWideFirstLayer ? new SparseScaling(_scaling) : null;
        var sparse = _sparseScaling is null ? null : new SparseInput(_sparseScaling.Baseline);
        _network = new CompiledNetwork(model.Architecture, Simd.BestLanes, forBatches: false, sparse);
        _parameters = new AlignedBuffer(_network.Length);
        _prepared = new AlignedBuffer(_network.PreparedLength);
        _network.Pack(model.Parameters, _parameters.Span);
        for (int part = 0; part < _network.PreparedParts; part++)
            _network.PreparePart(part, _parameters, _prepared);
        _network.Prepare(_parameters, _prepared);
    }

    public NetworkScorer CreateScorer() => new(_scaling, _sparseScaling, _network, _parameters, _prepared);
}

/// <summary>
/// Scores rows with a <see cref="CompiledModel"/>, one at a time and for one thread, in memory that it reuses.
/// A row's number of nonzeros chooses the kernel, so the form in which it arrives has no effect on its scores.
/// </summary>
internal sealed unsafe class NetworkScorer(
    Scaling scaling, SparseScaling? sparseScaling, CompiledNetwork network, AlignedBuffer parameters, AlignedBuffer prepared)
    : IRowScorer
{
    private readonly TileMemory _memory = new(network, examples: 1, training: false);
    private readonly SparseRow _nonzeros = new();
    private readonly SparseRow[] _scaled = [new()];

    /// <summary>Writes the row's <see cref="Model.Architecture.Outputs"/> scores, which are all NaN if a feature is not finite.</summary>
    public void Score(ReadOnlySpan<float> features, Span<float> scores)
    {
        if (features.Length != network.Inputs)
            throw NetworkLimits.Refuse($"The network reads {network.Inputs} features, but the row has {features.Length}.");
        if (TryScoreSparse(features, columns: [], scores))
            return;

        var input = new Span<float>(_memory.Values[0][0], network.Inputs);
        scaling.ScaleInputs(features, input);
        Forward(TensorPrimitives.IsFiniteAll<float>(input), sparseRows: [], scores);
    }

    /// <summary>
    /// As <see cref="Score"/>, at the cost of the row's nonzeros. Returns false if the row is too dense, or the network reads no sparse
    /// rows.
    /// </summary>
    /// <param name="values">Every column's value, or those of <paramref name="columns"/>.</param>
    /// <param name="columns">Ascending columns, or empty if there is a value for each.</param>
    /// <param name="scores">Receives the scores.</param>
    public bool TryScoreSparse(ReadOnlySpan<float> values, ReadOnlySpan<int> columns, Span<float> scores)
    {
        if (sparseScaling is null || !TryGatherNonzeros(values, columns))
            return false;

        // Compression would hide an infinite feature, and scaling can overflow.
        sparseScaling.ScaleInputs(_nonzeros.Values, _nonzeros.Columns, _scaled[0]);
        Forward(AreFinite(_nonzeros.Values) && AreFinite(_scaled[0].Values), _scaled, scores);
        return true;
    }

    private static bool AreFinite(ReadOnlySpan<float> values) => values.IsEmpty || TensorPrimitives.IsFiniteAll(values);

    private bool TryGatherNonzeros(ReadOnlySpan<float> values, ReadOnlySpan<int> columns)
    {
        int capacity = (int)(SparseInput.MaxDensity * network.Inputs);
        _nonzeros.Reset(capacity);

        // The search is vectorised for integers only. The second value has the bits of −0.
        var bits = MemoryMarshal.Cast<float, int>(values);
        for (int at = 0, zeros; (zeros = bits[at..].IndexOfAnyExcept(0, int.MinValue)) >= 0; at++)
        {
            if (_nonzeros.Count == capacity)
                return false;
            at += zeros;
            _nonzeros.Add(columns.IsEmpty ? at : columns[at], values[at]);
        }

        return true;
    }

    private void Forward(bool inputIsFinite, ReadOnlySpan<SparseRow> sparseRows, Span<float> scores)
    {
        // Pooling could drop a NaN, and the row would then get an ordinary score.
        scores = scores[..network.Outputs];
        if (!inputIsFinite)
        {
            scores.Fill(float.NaN);
            return;
        }

        var tile = new Tile
        {
            Count = 1,
            Parameters = parameters.Start,
            Prepared = prepared.Start,
            Scratch = _memory.Scratch,
            SparseRows = sparseRows,
        };
        network.Forward(tile, _memory);
        float* outputs = _memory.Values[^1][0];
        for (int i = 0; i < scores.Length; i++)
            scores[i] = scaling.ScaleOutput(outputs[i]);

        // The kernels hold only pointers into this scorer's buffers.
        GC.KeepAlive(this);
    }
}
