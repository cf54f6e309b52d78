namespace Microsoft.ML.Snvrg.Mpi;

/// <summary>The run cannot go on because of another rank, and every rank learns so. The message gives the cause.</summary>
internal sealed class ClusterException(string message) : InvalidOperationException(message);
