using System.Runtime.InteropServices;

namespace Microsoft.ML.Snvrg.Benchmarks.Linear;

/// <summary>Debian's LIBLINEAR 2.3 (package liblinear4), called in process so that only its solver is timed.</summary>
internal sealed unsafe partial class Liblinear
{
    public const int Primal = 0;
    public const int Dual = 7;

    private const string Library = "liblinear.so.4";

    // LIBLINEAR penalises its bias like a weight; a large constant feature (-B 10) makes that penalty negligible.
    private const double BiasFeature = 10;

    private readonly Dataset _data;
    private readonly Node[] _nodes;
    private readonly int[] _starts;

    public Liblinear(Dataset data)
    {
        var nodes = new List<Node>();
        (_data, _starts) = (data, new int[data.Count]);
        for (int i = 0; i < data.Count; i++)
        {
            _starts[i] = nodes.Count;
            nodes.AddRange(data.Rows[i].Items().Where(item => item.Value != 0).Select(item => new Node(item.Key + 1, item.Value)));
            nodes.AddRange([new Node(data.Width + 1, BiasFeature), new Node(-1, 0)]);
        }

        _nodes = [.. nodes];
        SetPrint(&Silence);
    }

    public static bool IsInstalled => NativeLibrary.TryLoad(Library, out _);

    /// <summary>Logistic regression with C = 1, which is L2 = 1/n.</summary>
    public (float[] Weights, double Bias, double Seconds) Train(int solver, double tolerance)
    {
        fixed (Node* nodes = _nodes)
        fixed (double* labels = Array.ConvertAll(_data.Labels, label => label > 0 ? 1.0 : -1.0))
        {
            nint first = (nint)nodes;
            fixed (nint* rows = Array.ConvertAll(_starts, start => first + ((nint)start * sizeof(Node))))
            {
                var problem = new Problem(_data.Count, _data.Width + 1, (nint)labels, (nint)rows, BiasFeature);
                var (model, seconds) = Bench.Time(() => Train(problem, new Parameter(solver, tolerance, C: 1)));
                int* classes = stackalloc int[2];
                GetLabels(model, classes);
                int positive = classes[0] > 0 ? 0 : 1;
                float[] weights = [.. Enumerable.Range(1, _data.Width).Select(feature => (float)GetWeight(model, feature, positive))];
                double bias = GetBias(model, positive);
                Free(model);
                return (weights, bias, seconds);
            }
        }
    }

    [UnmanagedCallersOnly]
    private static void Silence(nint text)
    {
    }

    [LibraryImport(Library, EntryPoint = "train")]
    private static partial nint Train(in Problem problem, in Parameter parameter);

    [LibraryImport(Library, EntryPoint = "set_print_string_function")]
    private static partial void SetPrint(delegate* unmanaged<nint, void> print);

    [LibraryImport(Library, EntryPoint = "get_labels")]
    private static partial void GetLabels(nint model, int* labels);

    [LibraryImport(Library, EntryPoint = "get_decfun_coef")]
    private static partial double GetWeight(nint model, int feature, int label);

    [LibraryImport(Library, EntryPoint = "get_decfun_bias")]
    private static partial double GetBias(nint model, int label);

    [LibraryImport(Library, EntryPoint = "free_and_destroy_model")]
    private static partial void Free(in nint model);

    private readonly record struct Node(int Index, double Value);

    private readonly record struct Problem(int Rows, int Features, nint Labels, nint Nodes, double Bias);

    private readonly record struct Parameter(
        int Solver,
        double Tolerance,
        double C,
        int ClassWeightCount = 0,
        nint WeightedClasses = 0,
        nint ClassWeights = 0,
        double P = 0,
        nint Start = 0);
}
