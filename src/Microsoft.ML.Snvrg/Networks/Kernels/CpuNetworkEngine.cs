using System.Numerics.Tensors;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Losses;
using Microsoft.ML.Snvrg.Networks.Model;
using Microsoft.ML.Snvrg.Optimization;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// A network's finite sum on managed SIMD kernels. It allocates nothing per step, once its room for sparse rows has grown,
/// and gives the same bits for any number of threads.
/// One thread at a time may call it. The team and the examples remain the caller's to dispose.
/// </summary>
internal sealed unsafe class CpuNetworkEngine : INetworkEngine<AlignedBuffer>
{
    private readonly CompiledNetwork _network;
    private readonly BatchRunner _runner;
    private readonly IExamples _examples;
    private readonly WorkerTeam _team;
    private readonly Action _poll;
    private readonly int _parts;
    private readonly Lazy<MuonStep> _muon;
    private readonly Action<int, int> _stepPart;
    private readonly Action<int, int> _copyPart;
    private readonly Action<int, int> _readPart;
    private (AlignedBuffer X, AlignedBuffer Estimate, AlignedBuffer First, AlignedBuffer Second, NetworkStep Rule) _step;
    private (AlignedBuffer Source, AlignedBuffer Destination) _copy;
    private (AlignedBuffer Source, nint Host) _read;
    private (double Sum, long Count) _trainingLoss;

    /// <param name="architecture">The network.</param>
    /// <param name="task">Chooses the loss.</param>
    /// <param name="examples">The terms of the sum.</param>
    /// <param name="team">The threads to work on.</param>
    /// <param name="poll">Called on the calling thread between the chunks of a batch. It may throw.</param>
    /// <param name="lanes">The register width, 4, 8 or 16; by default the best on this processor.</param>
    public CpuNetworkEngine(
        Architecture architecture, LearningTask task, IExamples examples, WorkerTeam team, Action poll, int? lanes = null)
    {
        architecture.RequireOutputsFor(task);
        ArgumentOutOfRangeException.ThrowIfNotEqual(examples.Width, architecture.InputWidth);
        _examples = examples;
        _team = team;
        _poll = poll;
        Dimension = architecture.ParameterCount;
        poll();
        var sparse = examples.Sparse is { Density: <= SparseInput.MaxDensity } rows ? new SparseInput(rows.Baseline, rows.Density) : null;
        _network = new CompiledNetwork(architecture, lanes ?? Simd.BestLanes, forBatches: true, sparse);
        poll();
        _runner = new BatchRunner(_network, task, team);
        _parts = _network.Ranges(team.Size);
        _muon = new(() => new MuonStep(architecture, _network, team, poll));
        _stepPart = StepPart;
        _copyPart = CopyPart;
        _readPart = ReadPart;
    }

    public int Count => _examples.Count;

    public int Dimension { get; }

    /// <summary>Always empty: no built-in layer has such state.</summary>
    public float[] Buffers
    {
        get => [];
        set => ArgumentOutOfRangeException.ThrowIfNotEqual(value.Length, 0);
    }

    public LossFunction? Loss
    {
        get => _runner.Loss;
        set => _runner.Loss = value;
    }

    public ImageAugmenter? Augmenter
    {
        get => _runner.Augmenter;
        set => _runner.Augmenter = value;
    }

    // These three poll too. Setting up a large network calls them many times, and touches much fresh memory, before any batch runs.
    public AlignedBuffer NewVector()
    {
        _poll();
        return new AlignedBuffer(_network.Length);
    }

    public void Read(AlignedBuffer source, Span<float> destination)
    {
        _poll();
        ArgumentOutOfRangeException.ThrowIfNotEqual(destination.Length, Dimension);
        fixed (float* host = destination)
        {
            _read = (source, (nint)host);
            _team.For(_parts, _readPart);
        }
    }

    public void Write(ReadOnlySpan<float> source, AlignedBuffer destination)
    {
        _poll();
        _network.Pack(source, destination.Span);
    }

    public void Copy(AlignedBuffer source, AlignedBuffer destination)
    {
        _copy = (source, destination);
        _team.For(_parts, _copyPart);
    }

    public void Gradient(in Batch batch, AlignedBuffer x, AlignedBuffer estimate)
    {
        if (batch.Count == 0)
            estimate.Span.Clear();
        else
            Record(batch, _runner.Gradient(_examples, batch, x, reference: null, coarse: null, damping: 0, estimate, _poll));
    }

    public void Correct(
        in Batch batch, AlignedBuffer x, AlignedBuffer reference, AlignedBuffer coarse, float damping, AlignedBuffer estimate)
    {
        if (batch.Count == 0)
            TensorPrimitives.Multiply(coarse.Span, damping, estimate.Span);
        else
            Record(batch, _runner.Gradient(_examples, batch, x, reference, coarse, damping, estimate, _poll));
    }

    public void Step(AlignedBuffer x, AlignedBuffer estimate, AlignedBuffer firstMoment, AlignedBuffer secondMoment, in NetworkStep step)
    {
        _step = (x, estimate, firstMoment, secondMoment, step);
        var muon = step.MatrixRate != 0 ? _muon.Value : null;
        muon?.Begin(x, estimate, firstMoment, step);
        _team.For(_parts, _stepPart);
        muon?.Finish();
    }

    public (double Sum, long Count) TakeTrainingLoss()
    {
        var loss = _trainingLoss;
        _trainingLoss = default;
        return loss;
    }

    public (double Loss, double Error) Validate(AlignedBuffer x, IExamples examples, Action poll, ScoreSink? sink = null)
    {
        ArgumentOutOfRangeException.ThrowIfNotEqual(examples.Width, _network.Inputs);
        var totals = _runner.Validate(examples, x, poll, sink);

        // The kernels hold only pointers into this engine's buffers.
        GC.KeepAlive(this);
        return examples.Count == 0 ? default : (totals.Loss / examples.Count, totals.ErrorWeight / totals.Weight);
    }

    /// <summary>Has nothing to do, since all the memory is the garbage collector's.</summary>
    public void Dispose()
    {
    }

    private void Record(in Batch batch, double loss) => _trainingLoss = (_trainingLoss.Sum + loss, _trainingLoss.Count + batch.Count);

    private void StepPart(int part, int worker)
    {
        int start = PartStart(part), end = PartStart(part + 1);
        int free = _step.Rule.FreeBiases > 0 ? Math.Clamp(_network.OutputBiasStart, start, end) : end;
        StepRange(_step.Rule, start, free);
        StepRange(_step.Rule with { Shrink = 1 }, free, end);
    }

    private void StepRange(in NetworkStep step, int start, int end)
    {
        _network.Vectors.Step(_step.X.Start, _step.Estimate.Start, _step.First.Start, _step.Second.Start, step, start, end);
        GC.KeepAlive(this);
    }

    private void CopyPart(int part, int worker)
    {
        var range = PartStart(part)..PartStart(part + 1);
        _copy.Source.Span[range].CopyTo(_copy.Destination.Span[range]);
    }

    private void ReadPart(int part, int worker) =>
        _network.Unpack(_read.Source.Span, new Span<float>((float*)_read.Host, Dimension), part, _parts);

    private int PartStart(int part) => _network.RangeStart(part, _parts);
}
