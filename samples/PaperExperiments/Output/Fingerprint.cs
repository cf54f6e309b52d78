using System.Runtime.InteropServices;
using System.Security.Cryptography;
using Microsoft.ML.Data;
using Samples.Datasets;

namespace Samples.PaperExperiments.Output;

/// <summary>Tells data sets apart by their contents, so that a run on one is never reused for another.</summary>
internal static class Fingerprint
{
    public static string Of(params Dataset[] sets)
    {
        using var hash = IncrementalHash.CreateHash(HashAlgorithmName.SHA256);
        foreach (Dataset set in sets)
        {
            hash.AppendData(MemoryMarshal.AsBytes(set.Labels.AsSpan()));
            foreach (VBuffer<float> row in set.Rows)
            {
                hash.AppendData(MemoryMarshal.AsBytes(row.GetValues()));
                if (!row.IsDense)
                    hash.AppendData(MemoryMarshal.AsBytes(row.GetIndices()));
            }
        }

        return Convert.ToHexStringLower(hash.GetHashAndReset());
    }
}
