namespace Microsoft.ML.Snvrg.Data;

/// <summary>A row that cannot be stored. Whoever knows which row and column it was reports it to the user.</summary>
internal sealed class MalformedVectorException(string message) : Exception(message);
