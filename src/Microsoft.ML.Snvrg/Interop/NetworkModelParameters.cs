using Microsoft.ML;
using Microsoft.ML.Calibrators;
using Microsoft.ML.Data;
using Microsoft.ML.Model.OnnxConverter;
using Microsoft.ML.Runtime;
using Microsoft.ML.Snvrg;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Engines;
using Microsoft.ML.Snvrg.Interop;
using Microsoft.ML.Snvrg.Networks.Kernels;
using Microsoft.ML.Snvrg.Networks.Model;

[assembly: LoadableClass(
    typeof(NetworkModelParameters), null, typeof(SignatureLoadModel), "SNVRG network", NetworkModelParameters.LoaderSignature)]

namespace Microsoft.ML.Snvrg;

/// <summary>
/// A trained network with the scaling of its inputs. It is immutable, and any number of threads may score with it.
/// One made of built-in layers needs only this package, whichever engine trained it.
/// </summary>
public sealed class NetworkModelParameters
    : IPredictorProducing<float>, IPredictorProducing<VBuffer<float>>, IValueMapper, ICanSaveModel, ISingleCanSaveOnnx
{
    internal const string LoaderSignature = "SnvrgNetwork";

    private const string NetworkEntry = "Network.bin";
    private const string TableEntry = "Table.bin";
    private const string ModuleEntry = "Module.bin";
    private const uint Version = 0x00010001;

    // Exactly one of these is set.
    private readonly Lazy<CompiledModel>? _compiled;
    private readonly Lazy<CompiledModel[]>? _compiledParts;
    private readonly Lazy<IModuleScorer>? _moduleScorer;

    internal NetworkModelParameters(NetworkModel model)
    {
        BuiltIn = model;
        Task = model.Task;
        Width = model.Architecture.InputWidth;
        Outputs = model.Architecture.Outputs;
        _compiled = new(() => new CompiledModel(model));
    }

    internal NetworkModelParameters(TableModel model)
    {
        Table = model;
        Task = model.Task;
        Width = model.Encoding.Columns;
        Outputs = model.Biases.Length;
        _compiledParts = new(() => Array.ConvertAll(model.Parts, part => new CompiledModel(part)));
    }

    internal NetworkModelParameters(ModuleModel model, ITorchPackage torch)
    {
        Module = model;
        Task = model.Task;
        Width = model.Module.Width;
        Outputs = model.Module.Outputs;
        _moduleScorer = new(() => torch.Scorer(model.Module));
    }

    private delegate void RowScorer(ReadOnlySpan<float> features, Span<float> scores);

    /// <summary>The layers before the output layer, or null if the model is a TorchSharp module.</summary>
    public Network? Network => Table is null ? BuiltIn?.Architecture.Network : Network.Table();

    internal NetworkModel? BuiltIn { get; }

    internal TableModel? Table { get; }

    internal ModuleModel? Module { get; }

    internal IModuleScorer ScorerOfModule => _moduleScorer!.Value;

    internal LearningTask Task { get; }

    internal int Width { get; }

    internal int Outputs { get; }

    internal Scaling Scaling => Module?.Scaling ?? (BuiltIn ?? Table!.Parts[0]).Scaling;

    PredictionKind IPredictor.PredictionKind => Task switch
    {
        LearningTask.Binary => PredictionKind.BinaryClassification,
        LearningTask.Multiclass => PredictionKind.MulticlassClassification,
        _ => PredictionKind.Regression,
    };

    DataViewType IValueMapper.InputType => new VectorDataViewType(NumberDataViewType.Single, Width);

    DataViewType IValueMapper.OutputType =>
        Task == LearningTask.Multiclass ? new VectorDataViewType(NumberDataViewType.Single, Outputs) : NumberDataViewType.Single;

    // The assembly is named without its version, so that an older release gets as far as the format's own version check.
    private static VersionInfo VersionInfo =>
        new("SNVRGNET", Version, Version, Version, typeof(NetworkModelParameters).Assembly.GetName().Name, LoaderSignature);

    /// <summary>ML.NET asks for a mapper for each cursor and each prediction engine, so its scratch memory needs no lock.</summary>
    ValueMapper<TSrc, TDst> IValueMapper.GetMapper<TSrc, TDst>()
    {
        IRowScorer? builtIn = Table is null ? _compiled?.Value.CreateScorer() : new TableScorer(Table, _compiledParts!.Value);
        RowScorer scoreDense = builtIn is null ? new ModuleScorer(ScorerOfModule, Scaling).Score : builtIn.Score;
        float[]? expanded = null;
        Delegate mapper = Task == LearningTask.Multiclass
            ? new ValueMapper<VBuffer<float>, VBuffer<float>>(MapClasses)
            : new ValueMapper<VBuffer<float>, float>(MapNumber);
        return (ValueMapper<TSrc, TDst>)mapper;

        void MapNumber(in VBuffer<float> features, ref float result) => Score(features, new Span<float>(ref result));

        void MapClasses(in VBuffer<float> features, ref VBuffer<float> probabilities)
        {
            var editor = VBufferEditor.Create(ref probabilities, Outputs);
            Score(features, editor.Values);
            Softmax.Apply(editor.Values, Outputs, label: 0);
            probabilities = editor.Commit();
        }

        void Score(in VBuffer<float> features, Span<float> scores)
        {
            if (features.Length != Width)
                throw new ArgumentException(
                    FormattableString.Invariant($"The network reads {Width} features, but the row has {features.Length}."));
            if (features.IsDense)
            {
                scoreDense(features.GetValues(), scores);
                return;
            }

            if (!SparseColumns.AreValid(features.GetIndices(), Width))
                throw new ArgumentException($"The network cannot read a row: {SparseColumns.Rule(Width)}.");
            if (builtIn is not null && builtIn.TryScoreSparse(features.GetValues(), features.GetIndices(), scores))
                return;
            features.CopyTo(expanded ??= new float[Width]);
            scoreDense(expanded, scores);
        }
    }

    void ICanSaveModel.Save(ModelSaveContext ctx)
    {
        ctx.CheckAtModel();
        ctx.SetVersionInfo(VersionInfo);
        ctx.SaveBinaryStream(Table is not null ? TableEntry : Module is null ? NetworkEntry : ModuleEntry, writer =>
            writer.Write(ToBytes()));
    }

    // A module says yes and then throws: on a no, ML.NET would only log a warning and write a graph without the scores.
    bool ICanSaveOnnx.CanSaveOnnx(OnnxContext ctx) => true;

    bool ISingleCanSaveOnnx.SaveAsOnnx(OnnxContext ctx, string[] outputNames, string featureColumn)
    {
        if (Module is not null)
            throw new NotSupportedException(
                "A TorchSharp module cannot be converted to ONNX. "
                + "Describe the layers with Network instead, or save the model with Model.Save.");
        if (Table is null)
            new NetworkOnnxWriter(ctx, BuiltIn!).Write(featureColumn, outputNames);
        else
            TableOnnxWriter.Write(ctx, Table, featureColumn, outputNames);
        return true;
    }

    internal byte[] ToBytes() => Module?.ToBytes() ?? Table?.ToBytes() ?? NetworkFormat.ToBytes(BuiltIn!);

    /// <summary>A binary model with ML.NET's own calibrator. Its score is the log-odds, so that is the plain sigmoid.</summary>
    internal CalibratedModelParametersBase<NetworkModelParameters, PlattCalibrator> WithProbability(Context context) =>
        new ValueMapperCalibratedModelParameters<NetworkModelParameters, PlattCalibrator>(
            context.Host, this, new PlattCalibrator(context.Host, slope: -1, offset: 0));

    /// <summary>ML.NET's loader finds this by its name and parameters.</summary>
    internal static NetworkModelParameters Create(IHostEnvironment env, ModelLoadContext ctx)
    {
        ctx.CheckAtModel(VersionInfo);
        if (ReadEntry(ctx, NetworkEntry) is { } network)
            return new NetworkModelParameters(NetworkFormat.FromBytes(network));
        if (ReadEntry(ctx, TableEntry) is { } table)
            return new NetworkModelParameters(TableModel.FromBytes(table));

        var module = ModuleModel.FromBytes(ReadEntry(ctx, ModuleEntry)
            ?? throw new InvalidDataException("The saved model is damaged: its network is missing."));
        var model = new NetworkModelParameters(module, TorchPackage.Load("A model that holds a TorchSharp module"));

        // A module that cannot be rebuilt is better found now than at the first prediction.
        _ = model.ScorerOfModule;
        return model;
    }

    private static byte[]? ReadEntry(ModelLoadContext ctx, string name)
    {
        using var bytes = new MemoryStream();
        return ctx.TryLoadBinaryStream(name, reader => reader.BaseStream.CopyTo(bytes)) ? bytes.ToArray() : null;
    }
}
