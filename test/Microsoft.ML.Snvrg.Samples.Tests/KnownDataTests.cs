using Samples.Datasets;

namespace Samples.Tests;

public class KnownDataTests
{
    private static KnownData Data
    {
        get
        {
            KnownData data = KnownData.FromEnvironment();
            Skip.If(data is null, $"{KnownData.EnvironmentVariable} does not name the data folder.");
            return data;
        }
    }

    [SkippableFact]
    public void Sets_have_their_published_sizes()
    {
        static (int, int, int) Size(Dataset set) => (set.Count, set.Width, set.Classes.Count);

        Assert.Equal((16_281, 123, 2), Size(Data.A9a().Test));
        Assert.Equal((49_749, 300, 2), Size(Data.W8a()));
        Assert.Equal((7_770, 8_315, 2), Size(Data.Reuters().Train));
        Assert.Equal((581_012, 54, 2), Size(Data.Covtype()));
        Assert.Equal((1_599, 11, 6), Size(Data.Wine()));
        Assert.Equal((683, 9, 2), Size(Data.BreastCancer()));
        Assert.Equal((150, 4, 3), Size(Data.Iris()));
        Assert.Equal((10_000, 784, 10), Size(Data.Mnist().Test));
        Assert.Equal((2_000, 3_072, 10), Size(Data.Cifar10Subset().Test));
    }
}
