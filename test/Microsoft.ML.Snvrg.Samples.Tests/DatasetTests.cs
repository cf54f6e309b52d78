using Microsoft.ML;
using Microsoft.ML.Data;
using Samples.Datasets;

namespace Samples.Tests;

public class DatasetTests
{
    private static readonly Dataset Small = LibSvm.Read(new StringReader("-1 1:2 9:-4\n+1 1:-8\n+1\n"));

    [Fact]
    public void Views_keep_sparse_rows_sparse()
    {
        IDataView view = Small.ToBinary(new MLContext());

        Assert.Equal([false, true, true], view.GetColumn<bool>("Label"));
        Assert.Equal([2, 1, 0], view.GetColumn<VBuffer<float>>("Features").Select(row => row.GetValues().Length));
        Assert.Equal(["Label", "Features"], view.Schema.Select(column => column.Name));
    }

    [Fact]
    public void Weights_become_a_column() =>
        Assert.Equal([1f, 2f, 3f], Small.WithWeights([1, 2, 3]).ToRegression(new MLContext()).GetColumn<float>("Weight"));

    [Fact]
    public void A_subset_keeps_the_keys_of_the_whole() =>
        Assert.Equal([2u, 2u], Small.Where(row => row > 0).ToMulticlass(new MLContext()).GetColumn<uint>("Label"));

    [Fact]
    public void Columns_are_scaled_by_their_largest_magnitude() =>
        Assert.Equal([0.25f, 0, 0, 0, 0, 0, 0, 0, -1], Small.ScaleColumns().Rows[0].DenseValues());

    [Fact]
    public void A_split_is_a_seeded_partition()
    {
        Dataset data = Labelled(100, row => row);
        (Dataset train, Dataset test) = data.Split(0.7, seed: 1);

        Assert.Equal(70, train.Count);
        Assert.Equal(data.Labels, train.Labels.Concat(test.Labels).Order());
        Assert.Equal(train.Labels, train.Rows.Select(row => row.GetItemOrDefault(0)));
        Assert.Equal(train.Labels, data.Split(0.7, seed: 1).Train.Labels);
        Assert.NotEqual(train.Labels, data.Split(0.7, seed: 2).Train.Labels);
    }

    [Theory]
    [InlineData(2)]
    [InlineData(5)]
    public void Flipping_changes_the_given_share_of_labels(int classes)
    {
        Dataset data = Labelled(10_000, row => row % classes);
        Dataset flipped = data.FlipLabels(0.2, seed: 1);

        Assert.InRange(data.Labels.Zip(flipped.Labels).Count(pair => pair.First != pair.Second), 1_850, 2_150);
        Assert.Equal(data.Classes, flipped.Labels.Distinct().Order());
    }

    private static Dataset Labelled(int count, Func<int, float> label) => new(
        [.. Enumerable.Range(0, count).Select(row => new VBuffer<float>(1, [row]))],
        [.. Enumerable.Range(0, count).Select(label)],
        width: 1);
}
