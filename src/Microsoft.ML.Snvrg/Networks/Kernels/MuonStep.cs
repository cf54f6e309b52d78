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
        var layers = Array.ConvertAll(Muon.Layers(architecture), layer =>
        {
            poll();
            return new MuonLayer(layer, network);
        });

        var tallBands = Arrange(layers.SelectMany(layer => Enumerable.Range(0, layer.TallBands).Select(band => new Part(layer, band, layer.TallCost(band)))));
        var squareBands = Arrange(layers.SelectMany(layer => Enumerable.Range(0, layer.SquareBands).Select(band => new Part(layer, band, layer.SquareCost(band)))));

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

        Operation Polynomial(Muon.Polynomial coefficients, Square result) => OnSquare((layer, band) => layer.ComputePolynomial(band, coefficients, result));
        Operation Multiply(Square left, Square right, Square result) => OnSquare((layer, band) => layer.Multiply(band, left, right, result));
        Operation OnTall(Action<MuonLayer, int> work) => Operation.Over(tallBands, work);
        Operation OnSquare(Action<MuonLayer, int> work) => Operation.Over(squareBands, work);
    }

    /// <summary>Reads the weights and the momentum as they are before AdamW's sweep, which moves every parameter and updates the momentum.</summary>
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

    /// <summary>Threads take parts from both ends, so with the cheapest in the middle they finish together.</summary>
    private static Part[] Arrange(IEnumerable<Part> parts)
    {
        Part[] sorted = [.. parts.OrderByDescending(part => part.Cost)];
        return [.. sorted.Where((_, rank) => rank % 2 == 0), .. sorted.Where((_, rank) => rank % 2 == 1).Reverse()];
    }

    private readonly record struct Part(MuonLayer Layer, int Band, long Cost);

    /// <summary>A job for the team, with a part for each band of each layer.</summary>
    private sealed record Operation(int Parts, Action<int, int> Run)
    {
        public static Operation Over(Part[] parts, Action<MuonLayer, int> work) => new(parts.Length, (part, _) => work(parts[part].Layer, parts[part].Band));
    }
}
