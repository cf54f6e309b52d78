using Microsoft.ML.Snvrg.Networks.Training;

namespace Microsoft.ML.Snvrg.Tests.Networks;

public class ScatterTests
{
    [Theory]
    [InlineData(0)]
    [InlineData(1e9)]
    public void Adding_rows_keeps_their_spread_wherever_they_lie(double offset)
    {
        // With their weights these are 1, 3, 6, 6, 6, 10, 10, 10.
        var total = default(Scatter) + Scatter.Of([offset + 1, offset + 3], weight: 1) + Scatter.Of([offset + 6, offset + 10], weight: 3);
        Assert.Equal(new Scatter(Weight: 8, Mean: offset + 6.5, Squares: 80), total);
        Assert.Equal(82, total.SquaresAbout(offset + 6));
    }

    [Fact]
    public void A_constant_has_no_spread()
    {
        var total = default(Scatter) + Scatter.Of([0.1f, 0.1f, 0.1f], weight: 0.3) + Scatter.Of([0.1f, 0.1f, 0.1f], weight: 7);
        Assert.Equal(0, total.SquaresAbout(0.1f));
    }
}
