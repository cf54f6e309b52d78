using System.Runtime.InteropServices;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Linear.Kernels;
using Microsoft.ML.Snvrg.Linear.Problem;

namespace Microsoft.ML.Snvrg.Linear.Planning;

/// <summary>The training rows whose labels a model contradicts, from one pass over all of this rank's rows.</summary>
internal sealed class SuspectLabels
{
    // Chosen by hand: more than anyone will check, in under a megabyte.
    private const int MaxListed = 100_000;

    // Chosen by hand: under a loss with a residual scale, a row is suspect beyond this many of them.
    private const double SuspectScales = 4;

    /// <summary>Collective.</summary>
    public SuspectLabels(LinearProblem problem, FitResult fit)
    {
        double? maxResidual = fit.Family.Cutoff ?? (fit.Family.HasScale ? SuspectScales * fit.Used.ResidualScale : null);
        bool setsAside = fit.Family.Cutoff is not null;
        bool reportIsRead = problem.Options.OnCompleted is not null;
        if (!(setsAside || reportIsRead) || (fit.Family.HasDispersion && maxResidual is null))
            return;

        var rows = problem.Data.Rows;
        var weights = new InterleavedMatrix(problem.Layout, problem.Workspace.Team);
        weights.Load(fit.X);
        var parts = new Part[rows.ScanParts];
        var worst = new WorstKeys();
        rows.Scan(problem.Workspace.Team, parts.Length, problem.Workspace.Poll, (part, _, block) =>
            (parts[part] ??= new Part(problem.Layout, maxResidual)).Add(block, weights, worst));
        WorstFirst = Array.ConvertAll(worst.Sorted(), key => problem.Data.Positions[(int)key]);
        if (!setsAside)
            return;

        Span<double> totals = [parts.Sum(part => part.Count), parts.Sum(part => part.Weight) * problem.Sample.Scale];
        problem.Workspace.Cluster.Sum(totals);
        Count = (long)totals[0];
        Share = totals[1];
    }

    /// <summary>How many the loss sets aside, on all ranks.</summary>
    public long Count { get; }

    /// <summary>Their share of the weight.</summary>
    public double Share { get; }

    /// <summary>The positions of this rank's worst ones in its view.</summary>
    public long[] WorstFirst { get; } = [];

    /// <summary>A number that sorts the worst first, and equally bad rows in their order. Its low half is the row.</summary>
    private static long Key(float excess, int row) => ((long)-BitConverter.SingleToInt32Bits(excess) << 32) | (uint)row;

    /// <summary>
    /// The least keys from all threads, in memory that grows with neither the rows nor the parts. Their order of arrival does not matter.
    /// </summary>
    private sealed class WorstKeys
    {
        private readonly Lock _gate = new();
        private readonly List<long> _keys = [];

        public void Add(ReadOnlySpan<long> keys)
        {
            lock (_gate)
            {
                _keys.AddRange(keys);
                if (_keys.Count > 2 * MaxListed)
                    Trim();
            }
        }

        public long[] Sorted()
        {
            Trim();
            return [.. _keys];
        }

        private void Trim()
        {
            _keys.Sort();
            CollectionsMarshal.SetCount(_keys, Math.Min(_keys.Count, MaxListed));
        }
    }

    private sealed class Part(Layout layout, double? maxResidual)
    {
        private readonly RowChunk _chunk = new(layout);
        private readonly long[] _found = new long[RowChunk.Capacity];

        public long Count { get; private set; }

        public double Weight { get; private set; }

        public void Add(RowBlock block, InterleavedMatrix weights, WorstKeys worst)
        {
            int lanes = InterleavedMatrix.LanesFor(layout.Outputs);
            for (int start = 0; start < block.Count; start += RowChunk.Capacity)
            {
                _chunk.Take(block, start);
                _chunk.Score<RowKernels.Plain>(weights, _chunk.Scores);
                int found = 0;
                for (int i = 0; i < _chunk.Rows.Length; i++)
                {
                    float excess = Excess(_chunk.Scores.AsSpan(i * lanes, layout.Outputs), _chunk.Rows[i].Label);
                    if (!(excess > 0))
                        continue;
                    _found[found++] = Key(excess, block.FirstRow + start + i);
                    Weight += _chunk.Rows[i].Weight;
                }

                Count += found;
                worst.Add(_found.AsSpan(0, found));
            }
        }

        /// <summary>By how much the residual exceeds its bound, or the likeliest class's score exceeds that of the label.</summary>
        private float Excess(ReadOnlySpan<float> scores, float label)
        {
            if (maxResidual is { } bound)
                return (float)(Math.Abs(scores[0] - label) - bound);
            return scores.Length == 1 ? (label > 0 ? -scores[0] : scores[0]) : scores[SampleAnalysis.Predict(scores)] - scores[(int)label];
        }
    }
}
