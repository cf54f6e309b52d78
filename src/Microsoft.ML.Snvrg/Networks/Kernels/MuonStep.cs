using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// One layer's <see cref="Muon"/> step. The weights are gathered from wherever their kernel keeps them into a tall matrix,
/// [longer side][shorter side, in whole registers], so that every product has whole rows of its right factor in the lanes.
/// Threads share each product by rows, which changes no bit of it.
/// </summary>
internal sealed unsafe class MuonStep
{
    /// <summary>The multiplications of a product that are worth another thread. Chosen by hand.</summary>
    private const long MinCostPerPart = 1 << 18;

    private readonly VectorKernels _vectors;
    private readonly WorkerTeam _team;
    private readonly Action _poll;
    private readonly Action<int, int> _multiplyPart;
    private readonly int _height;
    private readonly int _width;
    private readonly int _pitch;
    private readonly float _stepScale;

    // Where each entry of the tall matrix lies in a vector, row by row, and its value before the step.
    private readonly int[] _positions;
    private readonly float[] _weights;

    // The tables of IndirectGemm for a left factor as it is, and for a transposed one.
    private readonly int[] _rows;
    private readonly GemmTerm[] _terms;
    private readonly int[] _transposedRows;
    private readonly GemmTerm[] _transposedTerms;

    private readonly AlignedBuffer _gram;
    private readonly AlignedBuffer _polynomial;
    private AlignedBuffer _x;
    private AlignedBuffer _nextX;
    private Product _product;

    public MuonStep(PlacedLayer layer, CompiledNetwork network, WorkerTeam team, Action poll)
    {
        _vectors = network.Vectors;
        _team = team;
        _poll = poll;
        _multiplyPart = MultiplyPart;
        _height = Math.Max(layer.FanIn, layer.BiasCount);
        _width = Math.Min(layer.FanIn, layer.BiasCount);
        _pitch = Simd.Pad(_width);
        _stepScale = Muon.StepScale(layer);

        // On the host the weights are [output][input].
        bool isTall = layer.BiasCount > layer.FanIn;
        _positions = Table.Of(1, _height, _width, (_, row, column) =>
            network.PositionOf(layer.WeightOffset + (isTall ? (row * layer.FanIn) + column : (column * layer.FanIn) + row)));
        _weights = new float[_positions.Length];

        _rows = Table.Of(_height, row => row * _pitch);
        _terms = Table.Of(_width, k => new GemmTerm(k, k * _pitch));
        _transposedRows = Table.Of(_width, row => row);
        _transposedTerms = Table.Of(_height, k => new GemmTerm(k * _pitch, k * _pitch));
        _gram = new AlignedBuffer(_width * _pitch);
        _polynomial = new AlignedBuffer(_width * _pitch);
        _x = new AlignedBuffer(checked(_height * _pitch));
        _nextX = new AlignedBuffer(_x.Length);
    }

    /// <summary>Keeps the weights as they are before AdamW's sweep, which moves every parameter and updates the momentum.</summary>
    public void SaveWeights(AlignedBuffer parameters)
    {
        fixed (float* weights = _weights)
            Lanewise.Gather(parameters.Start, _positions, weights);
    }

    /// <summary>Replaces AdamW's move of the weights by Muon's.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Apply(AlignedBuffer parameters, AlignedBuffer estimate, AlignedBuffer momentum, in NetworkStep step)
    {
        float decay = step.FirstDecay, weight = step.FirstWeight;
        for (int row = 0, i = 0; row < _height; row++)
        {
            float* x = _x.Start + (row * _pitch), m = momentum.Start, g = estimate.Start;
            for (int column = 0, width = _width; column < width; column++, i++)
                x[column] = (decay * m[_positions[i]]) + (weight * g[_positions[i]]);
        }

        Orthogonalize();
        float shrink = step.Shrink, rate = step.MatrixRate * _stepScale;
        for (int row = 0, i = 0; row < _height; row++)
        {
            float* x = _x.Start + (row * _pitch), w = parameters.Start;
            for (int column = 0, width = _width; column < width; column++, i++)
            {
                float moved = (shrink * _weights[i]) - (rate * x[column]);
                w[_positions[i]] = Math.Abs(moved) < Lanewise.Negligible ? 0 : moved;
            }
        }
    }

    private void Orthogonalize()
    {
        // The norm of XᵀX has fourth powers in it, so the entries are first brought near 1. Flushing then keeps products from being denormal.
        _vectors.ScaleAndFlush(_x.Span, 1 / (Math.Abs(TensorPrimitives.MaxMagnitude<float>(_x.Span)) + Muon.MinNorm));
        for (int iteration = 0; iteration < Muon.Iterations; iteration++)
        {
            Multiply(_x, transposeLeft: true, _x, _gram, _width);
            float scale = iteration > 0 ? 1 : 1 / (MathF.Sqrt(TensorPrimitives.Norm<float>(_gram.Span)) + Muon.MinNorm);
            _vectors.ScaleAndFlush(_gram.Span, scale * scale);

            // The polynomial takes on the division of X.
            Multiply(_gram, transposeLeft: false, _gram, _polynomial, _width);
            TensorPrimitives.MultiplyAdd(_gram.Span, Muon.B / Muon.C, _polynomial.Span, _polynomial.Span);
            _vectors.ScaleAndFlush(_polynomial.Span, Muon.C * scale);
            for (int i = 0; i < _width; i++)
                _polynomial.Start[(i * _pitch) + i] += Muon.A * scale;

            Multiply(_x, transposeLeft: false, _polynomial, _nextX, _height);
            (_x, _nextX) = (_nextX, _x);
        }
    }

    private void Multiply(AlignedBuffer left, bool transposeLeft, AlignedBuffer right, AlignedBuffer result, int rows)
    {
        _poll();
        long cost = (long)rows * _width * (transposeLeft ? _height : _width);
        _product = new Product(left, transposeLeft, right, result, rows, Parts: (int)Math.Clamp(cost / MinCostPerPart, 1, _team.Size));
        _team.For(_product.Parts, _multiplyPart);
    }

    private void MultiplyPart(int part, int worker)
    {
        int RowsBefore(int index) => Math.Min(_product.Rows, Simd.RoundUp((int)((long)_product.Rows * index / _product.Parts), IndirectGemm<Simd128>.MaxBlockRows));
        int first = RowsBefore(part), end = RowsBefore(part + 1);
        if (first == end)
            return;

        var (rows, terms) = _product.TransposeLeft ? (_transposedRows, _transposedTerms) : (_rows, _terms);
        var result = new MatrixView(_product.Result.Start, _pitch).From(first);
        _vectors.Multiply(_product.Left.Start, rows.AsSpan(first..end), terms, _product.Right.Start, _width, result);
    }

    private readonly record struct Product(AlignedBuffer Left, bool TransposeLeft, AlignedBuffer Right, AlignedBuffer Result, int Rows, int Parts);
}
