using Microsoft.ML.Data;
using Microsoft.ML.Snvrg.Data;
using static Microsoft.ML.SchemaShape.Column;

namespace Microsoft.ML.Snvrg.Interop;

/// <summary>The schema shapes that ML.NET's own trainers declare, which its scorers then produce.</summary>
internal static class TrainerSchema
{
    /// <summary>The trainers scale, calibrate and keep the rows themselves, so they ask ML.NET for none of that.</summary>
    public static TrainerInfo Info { get; } = new(
        normalization: false, calibration: false, caching: false, supportValid: true, supportIncrementalTrain: true);

    public static SchemaShape ShapeOf(DataViewSchema schema) => SchemaShape.Create(schema);

    public static SchemaShape WithScores(SchemaShape input, LearningTask task, SchemaShape.Column label)
    {
        var plain = AnnotationUtils.GetTrainerOutputAnnotation();
        SchemaShape.Column[] scores = task switch
        {
            LearningTask.Binary =>
            [
                Scalar(DefaultColumnNames.Score, NumberDataViewType.Single, plain),
                Scalar(
                    DefaultColumnNames.Probability,
                    NumberDataViewType.Single,
                    AnnotationUtils.GetTrainerOutputAnnotation(isNormalized: true)),
                Scalar(DefaultColumnNames.PredictedLabel, BooleanDataViewType.Instance, plain),
            ],
            LearningTask.Multiclass =>
            [
                new(
                    DefaultColumnNames.Score,
                    VectorKind.Vector,
                    NumberDataViewType.Single,
                    false,
                    new(AnnotationUtils.AnnotationsForMulticlassScoreColumn(label))),
                Scalar(
                    DefaultColumnNames.PredictedLabel,
                    NumberDataViewType.UInt32,
                    label.Annotations.Where(IsKeyValues).Concat(plain),
                    isKey: true),
            ],
            _ => [Scalar(DefaultColumnNames.Score, NumberDataViewType.Single, plain)],
        };
        return new SchemaShape(input.Where(column => !scores.Any(score => score.Name == column.Name)).Concat(scores));
    }

    private static bool IsKeyValues(SchemaShape.Column annotation) => annotation.Name == AnnotationUtils.Kinds.KeyValues;

    private static SchemaShape.Column Scalar(
        string name, DataViewType type, IEnumerable<SchemaShape.Column> annotations, bool isKey = false) =>
        new(name, VectorKind.Scalar, type, isKey, new SchemaShape(annotations));
}
