using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Cli.Models;
using Microsoft.ML.Snvrg.Cli.Problems;
using Microsoft.ML.Snvrg.Cli.Reading;
using Microsoft.ML.Snvrg.Shell;

namespace Microsoft.ML.Snvrg.Cli.Scoring;

/// <summary>A row of a file as it was written, with its label if that was asked for.</summary>
internal sealed record FileRow(int Line, IEnumerable<string> Cells, string Label);

/// <summary>Some rows of a file, and the same as a model reads them.</summary>
internal sealed record Batch(FileRow[] Rows, ArrayColumn[] Inputs);

/// <summary>A file or folder that is read by the rules of training, one batch of rows at a time.</summary>
/// <param name="Names">The names of the rows' cells.</param>
/// <param name="Batches">Reads and cleans them as it is enumerated.</param>
internal sealed record CleanFile(string[] Names, IEnumerable<Batch> Batches)
{
    // Rows to a batch. Enough to spread the cost of setting up the model's pipeline; chosen by hand.
    private const int SparseBatch = 2048;
    private const int PictureBatch = 128;

    /// <summary>The separator of a text table.</summary>
    public char? Separator { get; init; }

    public Storage LabelStorage { get; init; }

    /// <summary>Where each of the model's columns stands among a table's cells.</summary>
    public int[] Positions { get; init; } = [];

    /// <summary>Where the column of weights stands, if the model had one and the file has it.</summary>
    public int WeightPosition { get; init; } = -1;

    public static T Read<T>(ModelInputs model, string path, bool labelled, ReadOptions options, Func<CleanFile, T> use)
    {
        if (model.Rules.Source == SourceKind.Pictures)
            return use(new CleanFile(["Path"], Pictures(model, ListPictures(path, labelled, options), options)));

        options = options with
        {
            Label = labelled ? options.Label ?? model.Rules.Label : null,
            Expected = [.. model.Rules.Columns.Select(rule => rule.Name)],
            ExpectedSubheader = model.Rules.Subheader ?? [],
            ExpectNoHeader = model.Rules.HeaderlessWidth is not null,
            UnderFirstRules = model.Rules.Version == 1,
        };
        return InputFile.Read(path, options, file => use(model.Rules.Source == SourceKind.Table
            ? CleanTable.Read(model, file.Rows(), labelled, options)
            : new CleanFile(
                ["Line", "Label"],
                Sparse(model, file.LibSvm ?? throw new InvalidDataException("the model was trained on a LIBSVM file, and this is not one."),
                    options))));
    }

    private static IEnumerable<Batch> Sparse(ModelInputs model, TextFile text, ReadOptions options)
    {
        int first = model.Rules.FirstIndex ?? (LibSvmFile.Rows(text).Any(row => row.Indices is [0, ..]) ? 0 : 1);
        long unseen = 0;
        foreach (SparseRow[] rows in LibSvmFile.Rows(text).Chunk(SparseBatch))
        {
            VBuffer<float>[] vectors = Array.ConvertAll(rows, row => row.ToVector(first, model.VectorWidth, model.Rules.Indices));
            unseen += rows.Zip(vectors).Count(pair => pair.Second.GetValues().Length < pair.First.Values.Length);
            yield return new Batch(
                Array.ConvertAll(rows, row => new FileRow(row.Line, [$"{row.Line}", row.Label], row.Label)),
                [Problem.Vectors(vectors, model.VectorWidth) with { Name = model.Schema[0].Name }]);
        }

        string known = model.Rules.Indices is null ? $"{first} to {first + model.VectorWidth - 1}" : "that training had";
        if (unseen > 0)
            options.Notice($"The model has the indices {known}. Others were passed over in {Wording.Count(unseen, "row")}.");
    }

    private static IEnumerable<PictureFile> ListPictures(string path, bool labelled, ReadOptions options)
    {
        if (!labelled)
        {
            return (File.Exists(path) ? [path] : PictureFolder.Pictures(path, options.Notice))
                .Select(file => new PictureFile(file, Class: "", IsTest: true));
        }

        PictureFile[] files = PictureFolder.List(path, options.Notice);
        return files.Any(file => file.IsTest) ? files.Where(file => file.IsTest) : files;
    }

    private static IEnumerable<Batch> Pictures(ModelInputs model, IEnumerable<PictureFile> files, ReadOptions options)
    {
        // A model without rules loads its pictures itself, and they are decoded here only to find the damaged ones.
        int size = model.Rules.PictureSize ?? 1;
        float[] Read(string path) => PictureReader.Read(path, size, model.Rules.Background ?? 0, model.Rules.WhiteLevel);
        int count = 0;
        foreach (PictureFile[] batch in files.Chunk(PictureBatch))
        {
            float[]?[] decoded = PictureProblem.Decode([.. batch.Select(file => file.Path)], Read, options);
            PictureFile[] whole = [.. batch.Where((_, i) => decoded[i] is not null)];
            ArrayColumn input = model.HasRules
                ? Problem.Vectors(
                    [.. decoded.OfType<float[]>().Select(pixels => new VBuffer<float>(pixels.Length, pixels))], model.VectorWidth)
                : new ArrayColumn<ReadOnlyMemory<char>>(
                    SavedModel.ImagePath, TextDataViewType.Instance, [.. whole.Select(file => file.Path.AsMemory())]);
            yield return new Batch(Array.ConvertAll(whole, file => new FileRow(++count, [file.Path], file.Class)), [input]);
        }

        if (count == 0)
            throw new InvalidDataException("Found no picture that can be read, and the model was trained on pictures.");
    }
}
