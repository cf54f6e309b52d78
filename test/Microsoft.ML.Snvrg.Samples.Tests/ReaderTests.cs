using System.Text;
using Samples.Datasets;

namespace Samples.Tests;

public sealed class ReaderTests : IDisposable
{
    // Written by scipy.io.savemat. The training file is compressed with byte labels; the test file is plain with double labels.
    private static readonly string SvhnFolder = Path.Combine(AppContext.BaseDirectory, "Fixtures", "svhn");

    private readonly TemporaryFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("+1 1:0.5 3:-2e0\n-1\n")]
    [InlineData("# made by hand\r\n1 qid:7 3:-2\t1:.5 # unordered\r\n\r\n-1 \r\n")]
    [InlineData("1 0:0.5 2:-2\n-1")]
    public void LibSvm_forms_give_the_same_rows(string text)
    {
        Dataset data = LibSvm.Read(_folder.Write("rows", text), width: 4);

        Assert.Equal([1, -1], data.Labels);
        Assert.Equal([0.5f, 0, -2, 0], data.Rows[0].DenseValues());
        Assert.Equal(0, data.Rows[1].GetValues().Length);
    }

    [Theory]
    [InlineData("1 1:1\nyes 1:1", "line 2 starts with 'yes'")]
    [InlineData("1 1:1\n1 2:0,5", "line 2 has '2:0,5'")]
    [InlineData("1 2:1 2:3", "index 2 twice")]
    [InlineData("1 9:1", "9 features")]
    [InlineData("", "no features")]
    public void A_bad_LibSvm_file_is_named_with_the_cause(string text, string cause) =>
        AssertRefused(() => LibSvm.Read(_folder.Write("bad.svm", text), width: 4), "bad.svm", cause);

    [Fact]
    public void A_gzipped_table_is_found_under_its_plain_name()
    {
        _folder.Write("t.csv.gz", TemporaryFolder.Gzip("y,a,b\n1,2.5,3\n0,-1,0\n"u8.ToArray()));
        Dataset data = NumericCsv.Read(Path.Combine(_folder.Path, "t.csv"));

        Assert.Equal([1, 0], data.Labels);
        Assert.Equal([2.5f, 3], data.Rows[0].DenseValues());
    }

    [Fact]
    public void A_gzip_file_that_was_cut_short_is_refused()
    {
        byte[] whole = TemporaryFolder.Gzip(Encoding.ASCII.GetBytes(string.Concat(Enumerable.Range(1, 500).Select(i => $"1 {i}:1\n"))));
        AssertRefused(() => DataFile.Read(_folder.Write("cut.gz", whole[..^200]), DataFile.ReadToEnd), "cut.gz", "cut short");
    }

    [Fact]
    public void A_missing_file_is_named() =>
        Assert.Contains("train-images-idx3-ubyte", Assert.Throws<FileNotFoundException>(() => Idx.ReadFolder(_folder.Path)).Message);

    [Fact]
    public void Idx_images_keep_their_shape_and_damage_is_named()
    {
        byte[] images = [0, 0, 8, 3, 0, 0, 0, 2, 0, 0, 0, 1, 0, 0, 0, 3, 1, 2, 3, 4, 5, 255];
        foreach (string part in new[] { "train", "t10k" })
        {
            _folder.Write($"{part}-images-idx3-ubyte", images);
            _folder.Write($"{part}-labels-idx1-ubyte.gz", TemporaryFolder.Gzip([0, 0, 8, 1, 0, 0, 0, 2, 7, 0]));
        }

        ImageSet set = Idx.ReadFolder(_folder.Path);
        Assert.Equal((1, 1, 3), (set.Channels, set.Height, set.Width));
        Assert.Equal([7, 0], set.Train.Labels);
        Assert.Equal([4, 5, 255], set.Test.Rows[1].DenseValues());

        _folder.Write("t10k-images-idx3-ubyte", images[..^1]);
        AssertRefused(() => Idx.ReadFolder(_folder.Path), "t10k-images-idx3-ubyte", "holds 5");
    }

    [Fact]
    public void Official_Cifar_batches_are_joined_in_order_and_damage_is_named()
    {
        static byte[] Record(int label) => [(byte)label, .. Enumerable.Range(0, 3072).Select(i => (byte)(label + (i / 1024)))];
        for (int batch = 1; batch <= 5; batch++)
            _folder.Write($"data_batch_{batch}.bin", Record(batch));
        _folder.Write("test_batch.bin", Record(9));

        ImageSet set = Cifar10.ReadFolder(_folder.Path);
        Assert.Equal([1, 2, 3, 4, 5], set.Train.Labels);
        Assert.Equal(11, set.Test.Rows[0].GetItemOrDefault(2048));

        _folder.Write("data_batch_3.bin", Record(3)[..100]);
        AssertRefused(() => Cifar10.ReadFolder(_folder.Path), "data_batch_3.bin", "whole records");
    }

    [Fact]
    public void Svhn_pixels_come_in_channel_row_column_order()
    {
        // The fixtures hold X[row, column, channel, image] = row + 2 column + 50 channel + 7 image.
        IEnumerable<float> second = Enumerable.Range(0, 3072).Select(i => (i / 32 % 32) + (2f * (i % 32)) + (50 * (i / 1024)) + 7);
        ImageSet set = Svhn.ReadFolder(SvhnFolder);

        Assert.Equal([0, 1, 9], set.Train.Labels);
        Assert.Equal([3, 0], set.Test.Labels);
        Assert.Equal(second, set.Train.Rows[1].DenseValues());
        Assert.Equal(second, set.Test.Rows[1].DenseValues());
    }

    [Theory]
    [InlineData(60, "not a little-endian MATLAB")]
    [InlineData(128, "no array named X")]
    [InlineData(300, "ends too soon")]
    public void A_cut_Svhn_file_is_named(int length, string cause)
    {
        _folder.Write("train_32x32.mat", File.ReadAllBytes(Path.Combine(SvhnFolder, "train_32x32.mat"))[..length]);
        AssertRefused(() => Svhn.ReadFolder(_folder.Path), "train_32x32.mat", cause);
    }

    private static void AssertRefused(Func<object> read, string file, string cause)
    {
        string message = Assert.Throws<InvalidDataException>(read).Message;
        Assert.Contains(file, message);
        Assert.Contains(cause, message);
        Assert.DoesNotContain('\n', message);
    }
}
