using System.Runtime.InteropServices;
using System.Security.Cryptography;
using System.Text;
using System.Text.Json;
using System.Text.Json.Nodes;
using System.Text.Json.Serialization;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;

namespace Microsoft.ML.Snvrg.Runs;

/// <summary>What must match between a checkpoint and the run that resumes it, and between the ranks of a cluster.</summary>
internal static class RunIdentity
{
    // These change how a run is hosted, not what it solves.
    private static readonly string[] Incidental =
    [
        nameof(SnvrgOptions.NumberOfThreads), nameof(SnvrgOptions.MemoryBudgetInBytes), nameof(SnvrgOptions.Engine),
        nameof(SnvrgOptions.TimeLimitInSeconds), nameof(SnvrgOptions.CheckpointPath), nameof(SnvrgOptions.CheckpointIntervalInSeconds),
        nameof(SnvrgOptions.PrintWarnings),
    ];

    /// <summary>The name of a fact that marks a network's run as begun by a release whose default was an MLP.</summary>
    public const string EarlierRun = "the default network of an earlier release";

    private static readonly JsonSerializerOptions Json = new() { Converters = { new JsonStringEnumConverter() } };

    /// <summary>
    /// The settings as a JSON object. Those at their defaults are left out, so that a release which adds an option
    /// still describes an old run in the same words.
    /// </summary>
    public static string Settings(SnvrgOptions options, IEnumerable<(string Name, string Value)> facts)
    {
        var type = options.GetType();
        var defaults = JsonSerializer.SerializeToNode(Activator.CreateInstance(type), type, Json)!;
        var settings = new JsonObject { ["the trainer"] = type.DeclaringType?.Name };
        foreach (var (name, value) in JsonSerializer.SerializeToNode(options, type, Json)!.AsObject())
        {
            if (!Incidental.Contains(name) && !JsonNode.DeepEquals(value, defaults[name]))
                settings[name] = value?.DeepClone();
        }

        foreach (var (name, value) in facts)
            settings[name] = value;
        return settings.ToJsonString();
    }

    /// <summary>
    /// The saved settings in this release's words. A version 1 checkpoint leaves out an option that had its default of that time,
    /// and belongs both to a call that names that value and to one that names none.
    /// </summary>
    public static string Migrate(string saved, int version, string ours, SnvrgOptions options)
    {
        if (version > 2)
            return saved;
        var settings = Parse(saved);
        foreach (string name in (version == 1 ? options.AtVersion1Defaults : []).Concat(Parse(ours).Keys.Intersect([EarlierRun])))
            settings.TryAdd(name, Parse(ours)[name]);
        return JsonSerializer.Serialize(settings);
    }

    /// <summary>A list of names as a short text: the first few, and a hash of all if there are more.</summary>
    public static string Digest(string[] names)
    {
        const int NamesShown = 5, HashBytesShown = 8;
        string shown = string.Join(", ", names.Take(NamesShown));
        if (names.Length <= NamesShown)
            return shown;
        byte[] hash = SHA256.HashData(Encoding.UTF8.GetBytes(string.Join('\0', names)));
        return $"{shown}, … (hash {Convert.ToHexString(hash, 0, HashBytesShown)})";
    }

    /// <summary>The first setting on which two descriptions differ, with both values, or null if they agree.</summary>
    public static (string Name, string Ours, string Theirs)? FirstDifference(string ours, string theirs)
    {
        Dictionary<string, JsonElement> left = Parse(ours), right = Parse(theirs);
        foreach (string name in left.Keys.Union(right.Keys))
        {
            if (Show(left, name) != Show(right, name))
                return (name, Show(left, name), Show(right, name));
        }

        return null;

        static string Show(Dictionary<string, JsonElement> settings, string name) =>
            settings.TryGetValue(name, out var value) ? value.ToString() : "the default";
    }

    /// <summary>A hash of every rank's rows and starting point. The rows must not have been rescaled yet.</summary>
    public static byte[] Data(TrainingSet training, TrainingSet? validation, ReadOnlySpan<float> start, Workspace workspace)
    {
        using var hash = IncrementalHash.CreateHash(HashAlgorithmName.SHA256);
        hash.AppendData(MemoryMarshal.AsBytes<int>([training.Rows.Count, validation?.Rows.Count ?? 0]));
        training.Rows.Scan(workspace.Poll, block => hash.AppendData(block.Records));
        validation?.Rows.Scan(workspace.Poll, block => hash.AppendData(block.Records));
        hash.AppendData(MemoryMarshal.AsBytes(start));
        foreach (byte[] rank in workspace.Cluster.Exchange(hash.GetHashAndReset()))
            hash.AppendData(rank);
        return hash.GetHashAndReset();
    }

    private static Dictionary<string, JsonElement> Parse(string json) =>
        JsonSerializer.Deserialize<Dictionary<string, JsonElement>>(json) ?? [];
}
