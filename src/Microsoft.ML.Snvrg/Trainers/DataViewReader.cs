using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Compute;
using Microsoft.ML.Snvrg.Data;
using Microsoft.ML.Snvrg.Runs;
using static System.FormattableString;

namespace Microsoft.ML.Snvrg.Trainers;

/// <summary>Copies a view's usable rows into a store, with one cursor pass that needs neither shuffling nor a row count.</summary>
internal sealed class DataViewReader(InputColumns columns, string role, bool keepsMissing, Workspace workspace)
{
    private readonly double[] _classWeights = new double[columns.Classes];
    private readonly RowPositions _positions = new();
    private readonly List<uint>? _groups = columns.Group is null ? null : [];
    private float[] _marked = [];
    private double _weight;

    // These two leave out the exposure, whose units say nothing of how many rows there are.
    private double _plainWeight;
    private double _squaredWeight;
    private long _unexposed;
    private long _seen;
    private long _withoutLabel;
    private long _notFinite;

    /// <summary>Reads this rank's rows and totals them over the ranks. Collective.</summary>
    public TrainingSet Read(IDataView view, long residentBytes, string temporaryFolder, Action<string> warn)
    {
        using var phase = PhaseClock.Enter(Phase.Reading);
        var rows = new RowStore(columns.Width, residentBytes, temporaryFolder);
        try
        {
            Fill(rows, view);
            rows.Seal();
            return Total(rows, warn);
        }
        catch
        {
            rows.Dispose();
            throw;
        }
    }

    private static Func<float> KeyGetter<T>(DataViewRow row, DataViewSchema.Column column, int classes)
        where T : struct, IBinaryInteger<T>
    {
        var getter = row.GetGetter<T>(column);
        T key = default;
        return () =>
        {
            // ML.NET counts a key beyond the range as missing, like 0.
            getter(ref key);
            ulong index = ulong.CreateTruncating(key) - 1;
            return index < (ulong)classes ? index : float.NaN;
        };
    }

    private static Func<float> FloatGetter(DataViewRow row, DataViewSchema.Column column)
    {
        var getter = row.GetGetter<float>(column);
        float value = 0;
        return () =>
        {
            getter(ref value);
            return value;
        };
    }

    /// <summary>A hash of the value's text, which is the same in every process.</summary>
    private static Func<uint> GroupGetter(DataViewRow row, DataViewSchema.Column column) =>
        new Func<DataViewRow, DataViewSchema.Column, Func<uint>>(HashGetter<int>).Method.GetGenericMethodDefinition()
            .MakeGenericMethod(column.Type.RawType)
            .CreateDelegate<Func<DataViewRow, DataViewSchema.Column, Func<uint>>>()(row, column);

    private static Func<uint> HashGetter<T>(DataViewRow row, DataViewSchema.Column column)
    {
        var getter = row.GetGetter<T>(column);
        T value = default!;
        return () =>
        {
            getter(ref value);
            string text = value is DateTime or DateTimeOffset ? Invariant($"{value:O}") : Invariant($"{value}");
            return text.Aggregate(uint.MaxValue, (hash, letter) => BitOperations.Crc32C(hash, letter));
        };
    }

    private Func<float> LabelGetter(DataViewRow row)
    {
        switch (Type.GetTypeCode(columns.Label.Type.RawType))
        {
            case TypeCode.Single: return FloatGetter(row, columns.Label);
            case TypeCode.Byte: return KeyGetter<byte>(row, columns.Label, columns.Classes);
            case TypeCode.UInt16: return KeyGetter<ushort>(row, columns.Label, columns.Classes);
            case TypeCode.UInt32: return KeyGetter<uint>(row, columns.Label, columns.Classes);
            case TypeCode.UInt64: return KeyGetter<ulong>(row, columns.Label, columns.Classes);
        }

        var getter = row.GetGetter<bool>(columns.Label);
        bool value = false;
        return () =>
        {
            getter(ref value);
            return value ? 1 : 0;
        };
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Fill(RowStore rows, IDataView view)
    {
        using var cursor =
            view.GetRowCursor(
                new[] { columns.Label, columns.Features, columns.Weight, columns.Group, columns.Exposure }.OfType<DataViewSchema.Column>());
        var getGroup = columns.Group is { } group ? GroupGetter(cursor, group) : null;
        var getFeatures = cursor.GetGetter<VBuffer<float>>(columns.Features);
        var getLabel = LabelGetter(cursor);
        var getWeight = columns.Weight is { } column ? FloatGetter(cursor, column) : null;
        var getExposure = columns.Exposure is { } exposed ? FloatGetter(cursor, exposed) : null;
        var packer = new RowPacker(rows);
        VBuffer<float> features = default;
        try
        {
            for (; cursor.MoveNext(); _seen++)
            {
                // Every row, since one can take long: it may be an image that has to be decoded.
                workspace.Poll();
                float weight = getWeight?.Invoke() ?? 1, label = getLabel();
                if (!(weight >= 0 && float.IsFinite(weight)))
                    throw BadRow(columns.Weight!.Value, Invariant($"a weight must be finite and at least 0, but this one is {weight}"));
                if (weight == 0)
                    continue;
                if (!float.IsFinite(label))
                {
                    _withoutLabel++;
                    continue;
                }

                float exposure = getExposure?.Invoke() ?? 1;
                if (!(exposure >= 0 && float.IsFinite(exposure * weight)))
                    throw BadRow(
                        columns.Exposure!.Value, Invariant($"an exposure must be finite and at least 0, but this one is {exposure}"));
                if (exposure * weight == 0)
                {
                    _unexposed++;
                    continue;
                }

                if (columns.Family.Refuse(label) is { } reason)
                    throw BadRow(columns.Label, reason);
                if (!float.IsFinite(label / exposure))
                    throw BadRow(columns.Exposure!.Value, Invariant($"the label over an exposure of {exposure} is too large for a float"));

                getFeatures(ref features);
                if (features.Length != rows.Width)
                    throw BadRow(columns.Features, $"the vector has {features.Length} slots, but the schema says {rows.Width}");
                if (rows.Count == Limits.RowsPerProcess)
                    throw BadRow(columns.Features, "it is beyond the limit on rows in one process; share them out over a Cluster");
                var values = keepsMissing ? MarkMissing(features.GetValues()) : features.GetValues();
                if (!packer.TryAdd(label / exposure, weight * exposure, values, features.IsDense ? default : features.GetIndices()))
                {
                    _notFinite++;
                    continue;
                }

                if (_seen >= rows.Count)
                    _positions.Add(rows.Count - 1, _seen);
                _groups?.Add(getGroup!());
                _weight += weight * exposure;
                _plainWeight += weight;
                _squaredWeight += (double)weight * weight;
                if (_classWeights.Length > 0)
                    _classWeights[(int)label] += weight;
            }
        }
        catch (MalformedVectorException error)
        {
            throw BadRow(columns.Features, error.Message);
        }
    }

    private ReadOnlySpan<float> MarkMissing(ReadOnlySpan<float> values)
    {
        if (!TensorPrimitives.IsNaNAny(values))
            return values;
        _marked = _marked.Length < values.Length ? new float[values.Length] : _marked;
        for (int k = 0; k < values.Length; k++)
            _marked[k] = float.IsNaN(values[k]) ? TrainingSet.Missing : values[k];
        return _marked.AsSpan(0, values.Length);
    }

    private TrainingSet Total(RowStore rows, Action<string> warn)
    {
        double[] totals =
        [
            rows.Count, rows.ValueCount, _weight, _seen, _withoutLabel, _notFinite, _squaredWeight, _plainWeight, _unexposed,
            .. _classWeights,
        ];
        workspace.Cluster.Sum(totals);
        long used = (long)totals[0];
        long values = (long)totals[1];
        double weight = totals[2];
        long seen = (long)totals[3];
        long withoutLabel = (long)totals[4];
        long notFinite = (long)totals[5];
        double squaredWeight = totals[6];
        double plainWeight = totals[7];
        long unexposed = (long)totals[8];
        long skipped = withoutLabel + notFinite;
        if (used == 0)
        {
            throw new InvalidOperationException(
                seen == 0 ? $"The {role} set has no rows. Check the file and any filter before the trainer."
                : skipped == 0 && unexposed > 0 ? $"No row of the {role} set has an exposure above 0 in '{columns.Exposure?.Name}'."
                : skipped == 0 ? $"All {seen} weights in column '{columns.Weight?.Name}' of the {role} set are zero. "
                    + "At least one row needs a positive weight."
                : $"The {role} set has no usable row among its {seen}: {Causes(withoutLabel, notFinite)}");
        }

        if (skipped > 0)
            warn($"Skipped {skipped} of {seen} {role} rows: {Causes(withoutLabel, notFinite)}");
        if (unexposed > 0)
            warn($"Skipped {unexposed} of {seen} {role} rows, whose exposure in '{columns.Exposure?.Name}' is 0.");
        return new TrainingSet(columns.Task, rows)
        {
            ClassWeights = totals[9..],
            TotalRows = used,
            TotalValues = values,
            SkippedRows = skipped + unexposed,
            HasExposure = columns.Exposure is not null,
            TotalWeight = weight,
            EffectiveRows = Math.Max(plainWeight, plainWeight * plainWeight / squaredWeight),
            Positions = _positions,
            Groups = _groups,
            Share = _weight / weight,
        };
    }

    /// <summary>Why rows were skipped, and what to do about each reason that occurs.</summary>
    private string Causes(long withoutLabel, long notFinite)
    {
        string labelRemedy = columns.Task == LearningTask.Multiclass
            ? $" A label that MapValueToKey did not see when it was fitted counts as missing: fit it on rows of every class{KnownLabels()}."
            : " Give those rows a label, or filter them out.";
        return $"{withoutLabel} with a missing or infinite label in '{columns.Label.Name}', "
            + $"and {notFinite} with NaN or infinity in '{columns.Features.Name}'."
            + (withoutLabel > 0 ? labelRemedy : "")
            + (notFinite > 0 ? " Transforms.ReplaceMissingValues can fill in missing features." : "");
    }

    private string KnownLabels() => columns.ClassNames() is { } names ? $" (it knows {RunIdentity.Digest(names)})" : "";

    private InvalidOperationException BadRow(DataViewSchema.Column column, string problem) =>
        new($"Row {_seen} of the {role} set (counting from 0), column '{column.Name}': {problem}. Correct the row or filter it out.");
}
