namespace Microsoft.ML.Snvrg.Data;

/// <summary>What a label is. The values are stored in saved networks.</summary>
internal enum LearningTask
{
    /// <summary>0 or 1.</summary>
    Binary = 0,

    /// <summary>A class index, from 0.</summary>
    Multiclass = 1,

    /// <summary>Any finite number.</summary>
    Regression = 2,
}
