using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// One layer's matrices in a <see cref="MuonStep"/>, and the operations on a band of their rows. The weights are gathered from
/// wherever their kernel keeps them into a tall matrix, [longer side][shorter side]. The square matrices are all polynomials of
/// one symmetric matrix, so their products are symmetric too: a band is computed up to the diagonal, and mirrored.
/// </summary>
internal sealed unsafe class MuonLayer
{
    /// <summary>Derived: a cache line, so that no two bands mirror into the same one.</summary>
    private const int SquareBandRows = Simd.MaxLanes;

    /// <summary>Chosen by hand.</summary>
    private const int TallBandRows = 32;

    private readonly VectorKernels _vectors;
    private readonly int _height;
    private readonly int _width;
    private readonly int _pitch;
    private readonly float _stepScale;
    private readonly Run[][] _runs;

    // The tables of IndirectGemm for a left factor as it is, and for a transposed one.
    private readonly int[] _rows;
    private readonly GemmTerm[] _terms;
    private readonly int[] _transposedRows;
    private readonly GemmTerm[] _transposedTerms;

    private readonly AlignedBuffer _weights;
    private readonly AlignedBuffer _direction;
    private readonly AlignedBuffer[] _squares;

    // For each band, the direction's largest magnitude and the Gram matrix's sum of squares.
    private readonly float[] _magnitudes;
    private readonly float[] _gramSquares;

    public MuonLayer(PlacedLayer layer, CompiledNetwork network)
    {
        _vectors = network.Vectors;
        _height = Math.Max(layer.FanIn, layer.BiasCount);
        _width = Math.Min(layer.FanIn, layer.BiasCount);

        // An odd number of cache lines spreads a column over the cache.
        _pitch = (SquareBands | 1) * Simd.MaxLanes;
        _stepScale = Muon.StepScale(layer);
        _weights = new AlignedBuffer(checked(_height * _pitch));
        _direction = new AlignedBuffer(_weights.Length);
        _squares = Table.Of(Enum.GetValues<Square>().Length, _ => new AlignedBuffer(SquareBands * SquareBandRows * _pitch));
        _magnitudes = new float[TallBands];
        _gramSquares = new float[SquareBands];

        _runs = Table.Of(TallBands, band => FindRuns(TallBand(band), layer, network));
        _rows = Table.Of(_height, row => row * _pitch);
        _terms = Table.Of(_width, k => new GemmTerm(k, k * _pitch));
        _transposedRows = Table.Of(_width, row => row);
        _transposedTerms = Table.Of(_height, k => new GemmTerm(k * _pitch, k * _pitch));
    }

    public enum Square
    {
        Gram,
        Polynomial,
        Product,
        Spare,
    }

    public int TallBands => Simd.Blocks(_height, TallBandRows);

    public int SquareBands => Simd.Blocks(_width, SquareBandRows);

    /// <summary>Dividing the direction by this brings its singular values below 1.</summary>
    private float Divisor => MathF.Sqrt(MathF.Sqrt(TensorPrimitives.Sum<float>(_gramSquares))) + Muon.MinNorm;

    /// <summary>Gathers the weights, and the direction X: what the momentum would be after two updates with this estimate.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Load(int band, AlignedBuffer parameters, AlignedBuffer estimate, AlignedBuffer momentum, in NetworkStep step)
    {
        float decay = step.FirstDecay * step.FirstDecay, weight = (1 + step.FirstDecay) * step.FirstWeight;
        foreach (var run in _runs[band])
        {
            float* w = parameters.Start + run.Position, m = momentum.Start + run.Position, g = estimate.Start + run.Position;
            float* weights = _weights.Start + run.Entry, direction = _direction.Start + run.Entry;
            nint i = 0;
            for (; i + Vector128<float>.Count <= run.Length; i += Vector128<float>.Count)
            {
                Vector128.Load(w + i).Store(weights + i);
                ((decay * Vector128.Load(m + i)) + (weight * Vector128.Load(g + i))).Store(direction + i);
            }

            for (; i < run.Length; i++)
            {
                weights[i] = w[i];
                direction[i] = (decay * m[i]) + (weight * g[i]);
            }
        }

        var rows = TallBand(band);
        _magnitudes[band] = _vectors.MaxMagnitude(View(_direction, rows), rows.Count, _width);
    }

    /// <summary>
    /// The norm of XᵀX has fourth powers in it, so the entries are first brought near 1. Flushing then keeps products from being denormal.
    /// </summary>
    public void ScaleDirection(int band) =>
        Scale(_direction, TallBand(band), 1 / (TensorPrimitives.Max<float>(_magnitudes) + Muon.MinNorm));

    public void ComputeGram(int band)
    {
        var rows = SquareBand(band);
        var gram = View(Square.Gram);
        _vectors.Multiply(
            _direction.Start,
            _transposedRows.AsSpan(rows.First, rows.Count),
            _transposedTerms,
            _direction.Start,
            rows.End,
            gram.From(rows.First));

        // What lies left of the band's own square will be mirrored, and counts twice.
        float squares = 0;
        for (int row = rows.First; row < rows.End; row++)
        {
            var values = new ReadOnlySpan<float>(gram[row], rows.End);
            squares += (2 * TensorPrimitives.SumOfSquares(values[..rows.First])) + TensorPrimitives.SumOfSquares(values[rows.First..]);
        }

        _gramSquares[band] = squares;
    }

    public void ScaleGram(int band)
    {
        float divisor = Divisor;
        Mirror(band, Square.Gram, 1 / (divisor * divisor));
    }

    /// <summary>result ← A·I + B·XᵀX + C·(XᵀX)². With C taken out, one GEMM computes it.</summary>
    public void ComputePolynomial(int band, Muon.Polynomial coefficients, Square result)
    {
        var (a, b, c) = coefficients;
        var rows = SquareBand(band);
        MatrixView gram = View(Square.Gram), polynomial = View(result);
        _vectors.Multiply(
            gram[0],
            _rows.AsSpan(rows.First, rows.Count),
            _terms,
            gram[0],
            rows.End,
            polynomial.From(rows.First),
            gram.From(rows.First),
            b / c);
        for (int row = rows.First; row < rows.End; row++)
            polynomial[row][row] += a / c;
        Mirror(band, result, factor: c);
    }

    public void Multiply(int band, Square left, Square right, Square result)
    {
        var rows = SquareBand(band);
        _vectors.Multiply(
            View(left)[0], _rows.AsSpan(rows.First, rows.Count), _terms, View(right)[0], rows.End, View(result).From(rows.First));
        Mirror(band, result, factor: 1);
    }

    /// <summary>Moves the weights along X · product, and puts them back in the vector.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Move(int band, Square product, AlignedBuffer parameters, in NetworkStep step)
    {
        var rows = TallBand(band);
        var weights = View(_weights, rows);
        Scale(_direction, rows, -step.MatrixRate * _stepScale / Divisor);
        _vectors.Multiply(
            _direction.Start, _rows.AsSpan(rows.First, rows.Count), _terms, View(product)[0], _width, weights, weights, step.Shrink);
        Scale(_weights, rows, factor: 1);
        foreach (var run in _runs[band])
        {
            float* from = _weights.Start + run.Entry, to = parameters.Start + run.Position;
            nint i = 0;
            for (; i + Vector128<float>.Count <= run.Length; i += Vector128<float>.Count)
                Vector128.Load(from + i).Store(to + i);
            for (; i < run.Length; i++)
                to[i] = from[i];
        }
    }

    /// <summary>Scales and flushes a band up to the diagonal, and copies it to the other side.</summary>
    private void Mirror(int band, Square square, float factor)
    {
        int first = band * SquareBandRows;
        var matrix = View(square);
        _vectors.ScaleAndFlush(matrix.From(first), SquareBandRows, first + SquareBandRows, factor);
        Lanewise.Transpose(matrix.From(first), SquareBandRows, first, matrix.From(0, first));
    }

    private Run[] FindRuns(Band rows, PlacedLayer layer, CompiledNetwork network)
    {
        // On the host the weights are [output][input].
        bool isTall = layer.BiasCount > layer.FanIn;
        List<Run> runs = [];
        for (int row = rows.First; row < rows.End; row++)
        {
            for (int column = 0; column < _width; column++)
            {
                int position =
                    network.PositionOf(layer.WeightOffset + (isTall ? (row * layer.FanIn) + column : (column * layer.FanIn) + row));
                if (column > 0 && position == runs[^1].Position + runs[^1].Length)
                    runs[^1] = runs[^1] with { Length = runs[^1].Length + 1 };
                else
                    runs.Add(new Run(position, (row * _pitch) + column, Length: 1));
            }
        }

        return [.. runs];
    }

    private Band TallBand(int band) => new(band * TallBandRows, Math.Min((band + 1) * TallBandRows, _height));

    private Band SquareBand(int band) => new(band * SquareBandRows, Math.Min((band + 1) * SquareBandRows, _width));

    private MatrixView View(Square square) => new(_squares[(int)square].Start, _pitch);

    private MatrixView View(AlignedBuffer tall, Band rows) => new MatrixView(tall.Start, _pitch).From(rows.First);

    private void Scale(AlignedBuffer tall, Band rows, float factor) => _vectors.ScaleAndFlush(View(tall, rows), rows.Count, _width, factor);

    private readonly record struct Band(int First, int End)
    {
        public int Count => End - First;
    }

    /// <summary>Weights that follow each other both in a vector, from Position on, and in the tall matrix, from Entry on.</summary>
    private readonly record struct Run(int Position, int Entry, int Length);
}
