using System.Globalization;
using Microsoft.ML.Data;

namespace Samples.Datasets;

/// <summary>
/// The public data sets of docs/data.md, read from one folder. Class labels count from 0, so binary ones are 0 and 1.
/// Features are as published: nothing is scaled.
/// </summary>
public sealed class KnownData(string folder)
{
    public const string EnvironmentVariable = "SNVRG_DATA";

    /// <summary>The folder that SNVRG_DATA names, or null if it is not set.</summary>
    public static KnownData? FromEnvironment() =>
        Environment.GetEnvironmentVariable(EnvironmentVariable) is { Length: > 0 } path ? new(path) : null;

    public string Folder => folder;

    public (Dataset Train, Dataset Test) A9a() => (Sparse("a9a", 123), Sparse("a9a.t", 123));

    public Dataset W8a() => Sparse("w8a", 300);

    public (Dataset Train, Dataset Test) Reuters() => (Sparse("reuters", 8315), Sparse("reuters.t", 8315));

    public Dataset Covtype() => NumericCsv.Read(Path.Combine(folder, "tables", "covtype.csv"));

    /// <summary>Red wines, labelled with their quality from 3 to 8.</summary>
    public Dataset Wine() => Table("winequality-red.csv", lines =>
        lines.Skip(1).Select(line => line.Replace(',', '.').Split(';')).Select(cells => (Number(cells[^1]), cells.Skip(1).SkipLast(1))));

    /// <summary>All 699 rows, with NaN for the 16 missing values, or only the complete rows.</summary>
    public Dataset BreastCancer(bool keepIncompleteRows = false) => Table("breast-cancer.txt", lines =>
        lines.Where(line => !line.StartsWith("//", StringComparison.Ordinal) && (keepIncompleteRows || !line.Contains('?')))
            .Select(line => line.Split('\t'))
            .Select(cells => (Number(cells[0]), cells.Skip(1))));

    public Dataset Iris() => Table("iris.data", lines =>
        lines.Select(line => line.Split(',')).Select(cells => (Species(cells[^1]), cells.SkipLast(1))));

    public ImageSet Mnist() => Idx.ReadFolder(Path.Combine(folder, "mnist"));

    public ImageSet Cifar10Subset() => Cifar10.ReadFolder(Path.Combine(folder, "cifar10-subset"));

    private Dataset Sparse(string name, int width)
    {
        Dataset data = LibSvm.Read(Path.Combine(folder, "libsvm", name), width);
        return data.WithLabels(Array.ConvertAll(data.Labels, label => label > 0 ? 1f : 0f));
    }

    private Dataset Table(string name, Func<IEnumerable<string>, IEnumerable<(float Label, IEnumerable<string> Cells)>> parse) =>
        DataFile.Read(Path.Combine(folder, "tables", name), stream =>
        {
            string[] lines = new StreamReader(stream).ReadToEnd().Split(['\r', '\n'], StringSplitOptions.RemoveEmptyEntries);
            (float Label, float[] Values)[] rows = [.. parse(lines).Select(row => (row.Label, row.Cells.Select(Number).ToArray()))];
            if (rows.Length == 0 || rows.Any(row => row.Values.Length != rows[0].Values.Length))
                throw new InvalidDataException("its rows are missing or differ in length.");

            int width = rows[0].Values.Length;
            return new Dataset([.. rows.Select(row => new VBuffer<float>(width, row.Values))], [.. rows.Select(row => row.Label)], width);
        });

    private static float Number(string cell) =>
        cell == "?" ? float.NaN : float.Parse(cell, NumberStyles.Float, CultureInfo.InvariantCulture);

    private static float Species(string name) => name switch
    {
        "Iris-setosa" => 0,
        "Iris-versicolor" => 1,
        "Iris-virginica" => 2,
        _ => throw new InvalidDataException($"'{name}' is not a species of this set."),
    };
}
