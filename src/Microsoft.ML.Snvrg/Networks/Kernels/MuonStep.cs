using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Networks.Model;
using static Microsoft.ML.Snvrg.Networks.Kernels.MuonLayer;

namespace Microsoft.ML.Snvrg.Networks.Kernels;

/// <summary>
/// The <see cref="Muon"/> step of all the hidden layers. Each iteration multiplies X by a polynomial P of its Gram matrix XᵀX.
/// So the next Gram matrix is P·XᵀX·P, and the tall X itself is multiplied only once, by the product of all the P.
/// The layers go through each operation together, and threads share it by bands of rows, which changes no bit of it.
/// </summary>
internal sealed class MuonStep
{
    private readonly WorkerTeam _team;
    private readonly Action _poll;
    private readonly Operation _load;
    private readonly Operation[] _operations;
    private (AlignedBuffer X, AlignedBuffer Estimate, AlignedBuffer Momentum, NetworkStep Rule) _step;

    public MuonStep(Architecture architecture, CompiledNetwork network, WorkerTeam team, Action poll)
    {
        _team = team;
        _poll = poll;
        var layers = Array.ConvertAll([.. Muon.Layers(architecture).OrderByDescending(Muon.Cost)], layer =>
        {
            poll();
            return new MuonLayer(layer, network);
        });

        _load = OnTall((layer, band) => layer.Load(band, _step.X, _step.Estimate, _step.Momentum, _step.Rule));
        List<Operation> operations =
        [
            OnTall((layer, band) => layer.ScaleDirection(band)),
            OnSquare((layer, band) => layer.ComputeGram(band)),
            OnSquare((layer, band) => layer.ScaleGram(band)),
        ];

        // The first polynomial is also the first product.
        Square polynomial = Square.Product, product = Square.Product, spare = Square.Spare;
        operations.Add(Polynomial(Muon.Polynomials[0], polynomial));
        foreach (var coefficients in Muon.Polynomials[1..])
        {
            operations.Add(Multiply(polynomial, Square.Gram, spare));
            operations.Add(Multiply(polynomial, spare, Square.Gram));
            polynomial = Square.Polynomial;
            operations.Add(Polynomial(coefficients, polynomial));
            operations.Add(Multiply(polynomial, product, spare));
            (product, spare) = (spare, product);
        }

        operations.Add(OnTall((layer, band) => layer.Move(band, product, _step.X, _step.Rule)));
        _operations = [.. operations];

        Operation Polynomial(Muon.Polynomial coefficients, Square result) =>
            OnSquare((layer, band) => layer.ComputePolynomial(band, coefficients, result));
        Operation Multiply(Square left, Square right, Square result) =>
            OnSquare((layer, band) => layer.Multiply(band, left, right, result));
        Operation OnTall(Action<MuonLayer, int> work) => Operation.Over(layers, layer => layer.TallBands, work);
        Operation OnSquare(Action<MuonLayer, int> work) => Operation.Over(layers, layer => layer.SquareBands, work);
    }

    /// <summary>
    /// Reads the weights and the momentum as they are before AdamW's sweep, which moves every parameter and updates the momentum.
    /// </summary>
    public void Begin(AlignedBuffer x, AlignedBuffer estimate, AlignedBuffer momentum, in NetworkStep step)
    {
        _step = (x, estimate, momentum, step);
        _team.For(_load.Parts, _load.Run);
    }

    /// <summary>Replaces AdamW's move of the weights by Muon's.</summary>
    public void Finish()
    {
        foreach (var operation in _operations)
        {
            _poll();
            _team.For(operation.Parts, operation.Run);
        }
    }

    /// <summary>A job for the team, with a part for each band of each layer.</summary>
    private sealed record Operation(int Parts, Action<int, int> Run)
    {
        /// <summary>
        /// Threads take parts from both ends. So the layers, costliest first, are dealt to the two ends in turn, each with its
        /// longest band outermost. Most matrices then stay in one core's cache, and the threads finish on short bands.
        /// </summary>
        public static Operation Over(MuonLayer[] layers, Func<MuonLayer, int> bands, Action<MuonLayer, int> work)
        {
            IEnumerable<(MuonLayer, int)> FromEnd(int end) => layers
                .Where((_, rank) => rank % 2 == end)
                .SelectMany(layer => Enumerable.Range(0, bands(layer)).Reverse().Select(band => (layer, band)));

            (MuonLayer Layer, int Band)[] parts = [.. FromEnd(0), .. FromEnd(1).Reverse()];
            return new Operation(parts.Length, (part, _) => work(parts[part].Layer, parts[part].Band));
        }
    }
}
